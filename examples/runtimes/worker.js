// workerd serve examples/runtimes/wrangler.json --socket-addr http=127.0.0.1:8000
import { toFetchModule } from 'asgi-bridge'
import { app } from './app.js'

export default toFetchModule(app)
