// deno serve --allow-env --allow-read --host=127.0.0.1 examples/runtimes/deno.js
import { toFetchModule } from 'asgi-bridge'
import { app } from './app.js'

export default toFetchModule(app)
