// bun examples/runtimes/bun.js
import { toFetchModule } from 'asgi-bridge'
import { app } from './app.js'

// Bun takes its server's options from the same object.
export default { ...toFetchModule(app), hostname: '127.0.0.1', port: process.env.PORT ?? 8000 }
