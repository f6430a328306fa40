// An Express app with socket.io under /legacy, and a native consumer beside it.
import { createServer } from 'node:http'
import { consumer, fromNode, mount, router, serve, websocket } from 'asgi-bridge'
import express from 'express'
import { Server } from 'socket.io'

// The app as it always was, less its `server.listen()`.
const legacy = express().get('/', (req, res) => {
  res.type('text').send(`Connect socket.io with {path: '${req.baseUrl}/socket.io'}, or a websocket to /ws.`)
})
const server = createServer(legacy)
new Server(server).on('connection', (socket) => {
  socket.on('shout', (text) => socket.emit('shouted', String(text).toUpperCase()))
})

const echo = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(message)
})

const app = router([websocket('/ws', echo), mount('/legacy', fromNode(server))])
const { url } = await serve(app, { port: Number(process.env.PORT ?? 8000) })
console.log(`Listening on ${url}/legacy/`)
