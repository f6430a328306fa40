// Middleware that sees every message, so that no shortcut is taken.
import { fromFetch, toFetchModule, validate } from '../../../src/web.js'
import { handler } from './handlers.js'

export default { ...toFetchModule(validate(fromFetch(handler))), hostname: '127.0.0.1', http2: true }
