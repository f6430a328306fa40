import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { createServer } from 'node:https'
import { setTimeout as sleep } from 'node:timers/promises'
import hapi from '@hapi/hapi'
import { mount, router } from 'asgi-bridge'
import express from 'express'
import expressWs from 'express-ws'
import { createProxyMiddleware } from 'http-proxy-middleware'
import { createServer as createVite } from 'vite'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocketServer } from 'ws'
import { httpsGet, tls } from '../../../server/tls.js'
import { signal } from '../../../support/apps.js'
import { openSocket, rawConnection, request } from '../../../support/clients.js'
import { temporaryFolder } from '../../../support/processes.js'
import { listening, served } from '../../../support/servers.js'
import { fromNode } from './paths.js'

const HOSTS = [
  ["Node's own server", (app) => listening(app)],
  ['the bridge', (app) => served(fromNode(app))],
]

describe.each(HOSTS)('on %s', (_name, host) => {
  test('http-proxy-middleware proxies requests and websockets', async () => {
    const upstream = await listening((req, res) => res.end(`upstream ${req.url}`))
    new WebSocketServer({ server: upstream.server }).on('connection', (ws) => ws.send('hello'))
    const { url } = await host(express().use(createProxyMiddleware({ target: upstream.url, ws: true })))
    expect((await request(`${url}/a`)).text).toBe('upstream /a')
    expect(await (await openSocket(url)).next()).toBe('hello')
  })

  test('a 101 that upgrades nothing is the answer, with no body', async () => {
    const { url } = await host(express().use((_req, res) => res.status(101).end('dropped')))
    expect(await request(url)).toMatchObject({ status: 101, text: '' })
  })

  test('req.socket.server has the address', async () => {
    const { url, port } = await host((req, res) => res.end(JSON.stringify(req.socket.server.address())))
    expect(JSON.parse((await request(url)).text)).toEqual({ address: '127.0.0.1', family: 'IPv4', port })
  })
})

test.each([
  ['a small body', 4],
  ['a large body', 100_000],
])(
  "the events of %s run in their own request's store, and no request starts in another's",
  async (_name, size) => {
    const storage = new AsyncLocalStorage()
    onTestFinished(() => storage.disable())
    const { port } = await served(
      fromNode((req, res) => {
        const before = storage.getStore()
        storage.enterWith(req.url)
        req.resume().on('end', () => res.end(`[${before} ${storage.getStore()}]`))
      }),
    )
    const connection = await rawConnection(port)
    for (const path of ['/1', '/2', '/3']) {
      connection.write(`POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Length: ${size}\r\n\r\n`)
      await sleep(20)
      connection.write('x'.repeat(size))
      await connection.until(/\]$/)
      expect(connection.text).toContain(`[undefined ${path}]`)
      connection.text = ''
    }
  },
)

test("a native app's store does not reach the connection's next request", async () => {
  const storage = new AsyncLocalStorage()
  onTestFinished(() => storage.disable())
  const wrapped = fromNode((_req, res) => res.end(`[${storage.getStore()}]`))
  const { port } = await served((scope, receive, send) => {
    if (scope.path === '/enter') storage.enterWith('first')
    return wrapped(scope, receive, send)
  })
  const connection = await rawConnection(port, 'GET /enter HTTP/1.1\r\nHost: a\r\n\r\n')
  await connection.until(/\[first\]/)
  connection.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n')
  expect(await connection.closed).toMatch(/\[undefined\]$/)
})

test('a body that has arrived whole can be read after its client has left', async () => {
  const body = signal()
  const { port } = await served(
    fromNode(async (req, res) => {
      await once(res, 'close')
      await sleep(20)
      body.resolve(String(await req.toArray()))
    }),
  )
  const { socket } = await rawConnection(port)
  socket.end('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nhello')
  expect(await body).toBe('hello')
})

test("express-ws's routes open, also if it is added after the app is wrapped", async () => {
  const app = express()
  const { url } = await served(router([mount('/x', fromNode(app))]))
  expressWs(app)
  app.ws('/room/:name', (ws, req) => ws.send(req.params.name))
  expect(await (await openSocket(`${url}/x/room/a`)).next()).toBe('a')
})

test('a hapi server is refused with what to write', () => {
  expect(() => fromNode(hapi.server())).toThrow('fromNode(server.listener)')
})

test('a websocket that finds no listener gets 404, and one warning that says what to do', async () => {
  const log = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  const { url } = await served(fromNode(express()))
  for (let i = 0; i < 2; i++) await expect(openSocket(`${url}/live`)).rejects.toMatchObject({ status: 404 })
  expect(log.mock.calls.map(String)).toEqual([expect.stringMatching(/"\/live" gets 404.*http.Server/)])
})

test('Vite with a base of its own works with stripPrefix: false, hot reloading included', async () => {
  const server = (await import('node:http')).createServer()
  const root = temporaryFolder()
  const vite = await createVite({
    root,
    base: '/x/',
    configFile: false,
    logLevel: 'silent',
    optimizeDeps: { noDiscovery: true },
    server: { middlewareMode: true, hmr: { server }, watch: null },
  })
  onTestFinished(() => vite.close())
  server.on('request', vite.middlewares)
  const { url } = await served(router([mount('/x', fromNode(server, { stripPrefix: false }))]))
  expect((await request(`${url}/x/@vite/client`)).text).toContain('"/x/"')
  const { next } = await openSocket(`${url}/x/`, { protocols: ['vite-hmr'] })
  expect(JSON.parse(await next())).toMatchObject({ type: 'connected' })
})

test("under TLS the socket has the methods and fields that it has on Node's server, and without TLS none", async () => {
  const handler = ({ socket }, res) =>
    res.end(
      JSON.stringify([
        socket.servername,
        socket.getPeerX509Certificate?.().subject,
        socket.exportKeyingMaterial?.(16, 'label').length,
        socket.isSessionReused?.(),
        socket.getX509Certificate?.().subject,
      ]),
    )
  const options = { ...tls, requestCert: true, rejectUnauthorized: false }
  const native = await listening(createServer(options, handler))
  const bridge = await served(fromNode(handler), { tls: options })
  const ask = async (port) =>
    JSON.parse((await httpsGet(`https://127.0.0.1:${port}`, { ...tls, servername: 'a.test' })).text)
  expect(await ask(bridge.port)).toEqual(await ask(native.port))
  expect(await ask(bridge.port)).toEqual(['a.test', expect.any(String), 16, false, expect.any(String)])
  expect((await request((await served(fromNode(handler))).url)).text).toBe('[null,null,null,null,null]')
})
