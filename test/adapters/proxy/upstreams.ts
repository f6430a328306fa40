import { createServer } from 'node:net'
import { fromProxy, mount, router, validate } from 'asgi-bridge'
import { listening, served } from '../../support/servers.js'

/** Serves a proxy under `/api`. `wrap` puts middleware before it. */
export function proxied(target, options = {}, wrap = (app) => app) {
  return served(router([mount('/api', wrap(validate(fromProxy({ target, ...options }))))]))
}

/** Middleware that changes each connection's scope. */
export const changing = (change) => (app) => (scope, receive, send) =>
  app(scope.type === 'lifespan' ? scope : { ...scope, ...change(scope) }, receive, send)

/** An upstream that answers each request with what it saw, and keeps that in `seen`. */
export async function mirror() {
  const seen = []
  const upstream = await listening(async (req, res) => {
    const body = await req.toArray().catch(() => ['broken'])
    const { method, url, headers, rawHeaders, trailers } = req
    seen.push({
      method,
      url,
      headers,
      rawHeaders,
      trailers,
      body: body.join(''),
      port: req.socket.remotePort,
    })
    const answer = Buffer.from(JSON.stringify(seen.at(-1)))
    res.setHeader('content-length', answer.length).end(answer)
  })
  return { ...upstream, seen }
}

/** An upstream that writes bytes by hand. `answer(socket, count)` runs for each head that comes on a connection. */
export async function rawUpstream(answer) {
  const sockets = []
  const server = createServer((socket) => {
    let count = 0
    sockets.push(socket.on('error', () => {}))
    socket.on('data', (bytes) => / HTTP\/1\.1\r\n/.test(bytes.toString('latin1')) && answer(socket, ++count))
  })
  return { ...(await listening(server)), sockets }
}
