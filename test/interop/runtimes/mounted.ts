import { fromFetch, mount, router, toFetchModule } from '../../../src/web.js'
import { handler } from './handlers.js'

export default {
  ...toFetchModule(router([mount('/below', fromFetch(handler))])),
  hostname: '127.0.0.1',
  http2: true,
}
