import { once } from 'node:events'
import { createServer, Server } from 'node:http'
import { serve } from 'asgi-bridge'
import { onTestFinished } from 'vitest'

/** Serves an app for the length of the test. `errors` collects what reaches `onError`. */
export async function served(app, options = {}) {
  const errors = []
  const onError = (error) => errors.push(error)
  const server = await serve(app, { port: 0, shutdownTimeout: 200, onError, ...options })
  onTestFinished(() => server.close())
  return { ...server, errors, wsUrl: server.url.replace('http', 'ws') }
}

/** Listens with a Node server, or a new one around a listener, for the length of the test. */
export async function listening(target) {
  const server = target instanceof Server || typeof target !== 'function' ? target : createServer(target)
  const sockets = new Set()
  server.on('connection', (socket) => sockets.add(socket))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const { port } = server.address()
  return { server, port, url: `http://127.0.0.1:${port}`, wsUrl: `ws://127.0.0.1:${port}` }
}
