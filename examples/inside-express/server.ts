// Express keeps the port, and an async app takes over its routes under /new one at a time.
import type { AddressInfo } from 'node:net'
import { consumer, type HttpApp, route, router, splitPath, toNode, websocket } from 'asgi-bridge'
import express from 'express'

const where: HttpApp = async (scope, _receive, send) => {
  await send({ type: 'http.response.start', status: 200, headers: [['content-type', 'application/json']] })
  await send({ type: 'http.response.body', body: JSON.stringify(splitPath(scope)) })
}

const echo = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(message)
})

// Express does not route upgrades, so a websocket's pattern holds its whole path.
const listener = toNode(router([route('/where', where), websocket('/new/ws', echo)]), { fallthrough: true })

const app = express()
app.use('/new', listener)
app.use((req, res) => {
  res.type('text').send(`Express still serves ${req.originalUrl}`)
})

const server = app.listen(Number(process.env.PORT ?? 8000), '127.0.0.1', (error) => {
  if (error) throw error
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}/new/where`)
})
server.on('upgrade', listener.upgrade)
