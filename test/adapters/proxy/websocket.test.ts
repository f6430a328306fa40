import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { fromProxy, mount, router } from 'asgi-bridge'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { signal } from '../../support/apps.js'
import { handshake, openSocket, rawConnection } from '../../support/clients.js'
import { temporaryFolder } from '../../support/processes.js'
import { listening, served } from '../../support/servers.js'
import { proxied, rawUpstream } from './upstreams.js'

/** A server that greets each websocket with its request, then echoes. */
function greeter() {
  const server = Object.assign(createServer(), { greeted: 0 })
  new WebSocketServer({ server }).on('connection', (ws, { url, headers }) => {
    server.greeted++
    ws.on('message', (data) => ws.send(String(data))).send(JSON.stringify({ url, headers }))
  })
  return server
}

test('a websocket is proxied as the very first request, with its exact path and the forwarded headers', async () => {
  const { wsUrl, port } = await proxied((await listening(greeter())).wsUrl)
  const { next } = await openSocket(`${wsUrl}/api//a%2Fb?x`, {
    headers: { cookie: 'a=1', 'x-forwarded-for': 'forged' },
  })
  expect(JSON.parse(await next())).toMatchObject({
    url: '//a%2Fb?x',
    headers: {
      host: `127.0.0.1:${port}`,
      cookie: 'a=1',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'http',
      'x-forwarded-prefix': '/api',
    },
  })
})

test('of two proxies, only the one whose mount matches gets the websocket', async () => {
  const upstreams = [await listening(greeter()), await listening(greeter())]
  const { wsUrl } = await served(
    router(upstreams.map(({ url }, i) => mount(`/${i}`, fromProxy({ target: url })))),
  )
  await (await openSocket(`${wsUrl}/1`)).next()
  expect(upstreams.map(({ server }) => server.greeted)).toEqual([0, 1])
})

test('a websocket reaches a unix socket', async () => {
  const path = join(temporaryFolder(), 'app.sock')
  const server = greeter().listen(path)
  onTestFinished(() => server.close())
  await once(server, 'listening')
  const { next } = await openSocket(`${(await proxied(`unix:${path}`)).wsUrl}/api/a`)
  expect(JSON.parse(await next()).url).toBe('/a')
})

test('a chunked refusal is streamed, with framing that matches its body', async () => {
  const upstream = await rawUpstream((socket) =>
    socket.write('HTTP/1.1 401 No\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nlog \r\n'),
  )
  const { port, wsUrl } = await proxied(upstream.url)
  expect(await (await rawConnection(port, handshake('/api'))).until(/log /)).toMatch(/^HTTP\/1.1 401 No/)
  const refused = openSocket(`${wsUrl}/api`)
  await expect.poll(() => upstream.sockets[1]?.bytesWritten).toBeGreaterThan(0)
  upstream.sockets[1].write('2\r\nin\r\n0\r\n\r\n')
  await expect(refused).rejects.toMatchObject({ status: 401, body: 'log in' })
})

test.each([
  ['resets', (socket) => socket.resetAndDestroy(), {}, 502, 'ERR_ASGI_UPSTREAM'],
  ['sends no HTTP', (socket) => socket.write('hello\r\n\r\n'), {}, 502, 'ERR_ASGI_UPSTREAM'],
  ['stays silent', () => {}, { timeout: 300 }, 504, 'ERR_ASGI_UPSTREAM_TIMEOUT'],
])(
  'an upstream that %s before the handshake is denied with its status',
  async (_, answer, options, status, code) => {
    const upstream = await rawUpstream(answer)
    const { wsUrl, errors } = await proxied(upstream.url, options)
    await expect(openSocket(`${wsUrl}/api`)).rejects.toMatchObject({ status })
    await expect.poll(() => errors).toMatchObject([{ code }])
    await expect.poll(() => upstream.sockets.every((socket) => socket.destroyed)).toBe(true)
  },
)

test('a client that resets before the handshake closes the upstream, with no error', async () => {
  const asked = signal()
  const upstream = await rawUpstream(asked.resolve)
  const { port, errors, close } = await proxied(upstream.url)
  const { socket } = await rawConnection(port, handshake('/api'))
  const upstreamSocket = await asked
  socket.resetAndDestroy()
  await once(upstreamSocket, 'close')
  await close()
  expect(errors).toEqual([])
})

test('an open websocket may stay silent past the timeout', async () => {
  const { wsUrl } = await proxied((await listening(greeter())).url, { timeout: 700 })
  const { ws, next } = await openSocket(`${wsUrl}/api`)
  await next()
  setTimeout(() => ws.send('still here'), 900)
  expect(await next()).toBe('still here')
})

test('a refusal is treated as a response: its Location is made public, and its names keep their spelling', async () => {
  const upstream = await rawUpstream((socket) =>
    socket.end(
      `HTTP/1.1 103 Soon\r\n\r\nHTTP/1.1 302 Found\r\nLocation: ${upstream.url}/login\r\nX-Aa: 1\r\n\r\n`,
    ),
  )
  const { port } = await proxied(upstream.url)
  expect(await (await rawConnection(port, handshake('/api'))).closed).toContain(
    '302 Found\r\nLocation: http://a/api/login\r\nX-Aa: 1\r\n',
  )
})

test.each([
  ['stalls', 'write', 'Content-Length: 9\r\n', 'ERR_ASGI_UPSTREAM_TIMEOUT'],
  ['stalls with no length', 'write', '', 'ERR_ASGI_UPSTREAM_TIMEOUT'],
  ['breaks off', 'end', 'Content-Length: 9\r\n', 'ERR_ASGI_UPSTREAM'],
])('a refusal that %s is cut, and reported once', async (_what, method, field, code) => {
  const upstream = await rawUpstream((socket) => socket[method](`HTTP/1.1 401 No\r\n${field}\r\npart`))
  const { wsUrl, errors } = await proxied(upstream.url, { timeout: 500 })
  await expect(openSocket(`${wsUrl}/api`)).rejects.toMatchObject({ code: 'ECONNRESET' })
  expect(errors).toMatchObject([{ code }])
})

test('a client that leaves during a refusal closes the upstream, with no error', async () => {
  const upstream = await rawUpstream((socket) => socket.write('HTTP/1.1 401 No\r\n\r\npart'))
  const { port, errors, close } = await proxied(upstream.url)
  const connection = await rawConnection(port, handshake('/api'))
  await connection.until(/part/)
  connection.socket.destroy()
  await once(upstream.sockets[0], 'close')
  await close()
  expect(errors).toEqual([])
})

test('a subprotocol that the client did not offer is a 502', async () => {
  const server = createServer()
  new WebSocketServer({ server, handleProtocols: () => 'b' })
  const { wsUrl, errors } = await proxied((await listening(server)).url)
  await expect(openSocket(`${wsUrl}/api`, { protocols: ['a'] })).rejects.toMatchObject({ status: 502 })
  await expect.poll(() => errors).toMatchObject([{ code: 'ERR_ASGI_UPSTREAM' }])
})
