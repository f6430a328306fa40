// node examples/runtimes/node.js
import { serve } from 'asgi-bridge'
import { app } from './app.js'

const server = await serve(app, { port: Number(process.env.PORT ?? 8000) })
console.log(`Listening on ${server.url}`)
