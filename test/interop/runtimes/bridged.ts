import { fromFetch, toFetchModule } from '../../../src/web.js'
import { handler } from './handlers.js'

export default { ...toFetchModule(fromFetch(handler)), hostname: '127.0.0.1', http2: true }
