import { handler } from './handlers.js'

export default { fetch: handler, hostname: '127.0.0.1', http2: true }
