import { once } from 'node:events'
import { Agent, createServer } from 'node:http'
import { connect, createServer as createHttp2Server } from 'node:http2'
import { createServer as createSecureServer, Agent as SecureAgent } from 'node:https'
import { join } from 'node:path'
import { fromProxy, toNode } from 'asgi-bridge'
import express from 'express'
import { expect, onTestFinished, test } from 'vitest'
import { rawConnection, request } from '../../support/clients.js'
import { runProgram, temporaryFolder } from '../../support/processes.js'
import { listening, served } from '../../support/servers.js'
import { changing, mirror, proxied } from './upstreams.js'

const seenAt = async (url, options) => JSON.parse((await request(url, options)).text)
const SMUGGLED = 'GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n'

test.each([
  ['', {}, '/api', '/'],
  ['', {}, '/api/a//b/../%2e/caf%C3%A9%2F?x=http://y//z?&', '/a//b/../%2e/caf%C3%A9%2F?x=http://y//z?&'],
  ['', {}, '/api//a?', '//a?'],
  ['', { stripPrefix: false }, '/api/a?x', '/api/a?x'],
  ['/v1', {}, '/api', '/v1'],
  ['/v1/', {}, '/api', '/v1/'],
  ['/v1/', {}, '/api/a..b/...', '/v1/a..b/...'],
  ['/v1?key=k', {}, '/api/a', '/v1/a?key=k'],
  ['/v1?key=k', {}, '/api/a?x=1', '/v1/a?key=k&x=1'],
])('with target %j and %j, %s goes to %s', async (base, options, path, expected) => {
  const { url } = await proxied(new URL((await mirror()).url + base), options)
  expect((await seenAt(url, { path })).url).toBe(expected)
})

test("dot segments cannot leave the target's path, or a prefix that is kept", async () => {
  const upstream = await mirror()
  for (const { url } of [
    await proxied(`${upstream.url}/v1`),
    await proxied(upstream.url, { stripPrefix: false }),
  ]) {
    for (const rest of ['/../x', '/%2e%2E/x', '/a/..%2F..', '/..;/x', '/a\\..\\..\\x']) {
      expect((await request(url, { path: `/api${rest}` })).status).toBe(400)
    }
  }
  expect(upstream.seen).toEqual([])
})

test('a query that middleware has written stays in the request line', async () => {
  const wrap = changing(() => ({ query_string: 'a b\r\nX-A: 1' }))
  const { url } = await served(wrap(fromProxy({ target: (await mirror()).url })))
  expect((await seenAt(url)).url).toBe('/?a%20b%0D%0AX-A:%201')
})

test("the forwarded headers come from the scope, and the client's own are dropped", async () => {
  const { url } = await proxied((await mirror()).url)
  const forged = [
    'X-Forwarded-For',
    'X_Forwarded_For',
    'X-Forwarded-Proto',
    'X-Forwarded-Host',
    'X-Forwarded-Port',
  ]
  const names = [...forged, 'X-Forwarded-Prefix', 'Forwarded', 'Proxy']
  const headers = { host: 'shop.example', ...Object.fromEntries(names.map((name) => [name, 'forged'])) }
  expect((await seenAt(`${url}/api/a`, { headers })).headers).toEqual({
    host: 'shop.example',
    connection: 'keep-alive',
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-proto': 'http',
    'x-forwarded-host': 'shop.example',
    'x-forwarded-prefix': '/api',
  })
})

test('changeOrigin names the target, headers replace, and a prefix that is kept is not sent twice', async () => {
  const upstream = await mirror()
  const options = { changeOrigin: true, stripPrefix: false, headers: { 'X-Key': 'ours' } }
  const { url } = await proxied(
    upstream.url,
    options,
    changing(() => ({ scheme: 'https' })),
  )
  const { headers } = await seenAt(`${url}/api`, { headers: { 'x-key': 'theirs' } })
  expect(headers).toMatchObject({
    host: `127.0.0.1:${upstream.port}`,
    'x-key': 'ours',
    'x-forwarded-proto': 'https',
  })
  expect(headers).not.toHaveProperty('x-forwarded-prefix')
})

test('headers keep their spelling, repeats and bytes, and the hop-by-hop ones stay behind', async () => {
  const upstream = await mirror()
  const { port } = await proxied(upstream.url)
  const lines =
    'X-Aa: 1\r\nX-Aa: caf\xe9\r\n__proto__: x\r\nConnection: close, X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5'
  await (await rawConnection(port, `GET /api HTTP/1.1\r\nHost: a\r\n${lines}\r\nTrailer: x\r\n\r\n`)).closed
  const [{ rawHeaders, headers }] = upstream.seen
  expect(rawHeaders.slice(0, 8)).toEqual(['Host', 'a', 'X-Aa', '1', 'X-Aa', 'caf\xe9', '__proto__', 'x'])
  expect([headers.connection, headers['x-hop'], headers['keep-alive']]).toEqual([
    'keep-alive',
    undefined,
    undefined,
  ])
})

test.each(['DELETE', 'OPTIONS', 'GET'])(
  'a chunked %s keeps its framing, on a connection of its own',
  async (method) => {
    const upstream = await mirror()
    const { url } = await proxied(upstream.url)
    await request(`${url}/api/a`, { method, body: SMUGGLED, headers: { 'transfer-encoding': 'chunked' } })
    await request(`${url}/api/b`, { method })
    expect(upstream.seen).toMatchObject([
      { url: '/a', body: SMUGGLED, headers: { 'transfer-encoding': 'chunked', connection: 'close' } },
      { url: '/b', body: '' },
    ])
  },
)

test('a length that Connection names still frames the body', async () => {
  const { url } = await proxied((await mirror()).url)
  const headers = { connection: 'content-length', 'content-length': SMUGGLED.length }
  expect((await seenAt(`${url}/api`, { method: 'DELETE', body: SMUGGLED, headers })).body).toBe(SMUGGLED)
})

test('a body that no header announces is sent in chunks, and no body is a length of 0', async () => {
  const { url } = await proxied(
    (await mirror()).url,
    {},
    changing(() => ({ headers: [] })),
  )
  const headers = { 'content-length': SMUGGLED.length }
  expect((await seenAt(`${url}/api`, { method: 'DELETE', body: SMUGGLED, headers })).body).toBe(SMUGGLED)
  expect((await seenAt(`${url}/api`, { method: 'POST' })).headers['content-length']).toBe('0')
})

test.each(['2', '99'])(
  'a body that disagrees with a length of %s is never passed on as whole',
  async (length) => {
    const upstream = await mirror()
    const { url, errors } = await proxied(
      upstream.url,
      {},
      changing(() => ({ headers: [['content-length', length]] })),
    )
    expect((await request(`${url}/api`, { method: 'POST', body: SMUGGLED })).status).toBe(500)
    expect(errors).toMatchObject([{ code: 'ERR_ASGI_CONTENT_LENGTH' }])
    expect(upstream.seen.filter(({ body }) => body !== 'broken')).toEqual([])
  },
)

test('a request with Expect keeps its path, headers and trailers', async () => {
  const upstream = await mirror()
  const { port } = await proxied(upstream.url)
  const head =
    'POST /api//a HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n'
  const connection = await rawConnection(port, head)
  await connection.until(/100 Continue/)
  connection.write('2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n')
  await connection.until(/200 OK/)
  expect(upstream.seen).toMatchObject([
    { url: '//a', body: 'hi', headers: { 'x-forwarded-prefix': '/api' }, trailers: { 'x-sum': '7' } },
  ])
})

test('requests that queue for a socket keep their paths and headers', async () => {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 })
  onTestFinished(() => agent.destroy())
  const { url } = await proxied((await mirror()).url, { agent, headers: { 'x-key': 'k' } })
  const paths = Array.from({ length: 20 }, (_, i) => `//${i}`)
  const seen = await Promise.all(
    paths.map((path) => seenAt(`${url}/api${path}`, { method: 'POST', body: path })),
  )
  expect(seen).toMatchObject(paths.map((path) => ({ url: path, body: path, headers: { 'x-key': 'k' } })))
  expect(new Set(seen.map(({ port }) => port)).size).toBe(1)
})

test('an HTTP/2 request loses its pseudo-headers, and keeps its authority, cookies and body', async () => {
  const { url } = await listening(createHttp2Server(toNode(fromProxy({ target: (await mirror()).url }))))
  const session = connect(url)
  onTestFinished(() => session.destroy())
  const head = { ':method': 'DELETE', ':authority': 'shop.example', cookie: ['a=1', 'b=2'] }
  const answer = await session.request(head, { endStream: false }).end('body').toArray()
  expect(JSON.parse(answer.join(''))).toMatchObject({
    body: 'body',
    headers: { host: 'shop.example', cookie: 'a=1; b=2' },
  })
})

test('behind a body parser, the original bytes are sent if it kept them, and otherwise the error says so', async () => {
  const errors = []
  const proxy = toNode(fromProxy({ target: (await mirror()).url }), {
    onError: (error) => errors.push(error),
  })
  const keeping = express.json({ verify: (req, _res, rawBody) => Object.assign(req, { rawBody }) })
  const { url } = await listening(express().use('/kept', keeping, proxy).use('/lost', express.json(), proxy))
  const options = { method: 'POST', body: '{ "a":  1 }', headers: { 'content-type': 'application/json' } }
  expect(await seenAt(`${url}/kept`, options)).toMatchObject({
    body: options.body,
    headers: { 'content-length': '11' },
  })
  expect((await request(`${url}/lost`, options)).status).toBe(500)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_BODY_CONSUMED' }])
})

test('a header that cannot be sent fails its own request', async () => {
  const wrap = changing(({ query_string }) => (query_string ? { headers: [['x-a', '1\r\nx-b: 2']] } : {}))
  const { url, errors } = await served(wrap(fromProxy({ target: (await mirror()).url })))
  expect([(await request(`${url}/?bad`)).status, (await request(url)).status]).toEqual([500, 200])
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_INVALID_HEADER' }])
})

test('the target may be a unix socket', async () => {
  const path = join(temporaryFolder(), 'app.sock')
  const server = createServer((req, res) => res.end(req.url)).listen(path)
  onTestFinished(() => server.close())
  await once(server, 'listening')
  expect((await request(`${(await proxied(`unix:${path}`)).url}/api/a`)).text).toBe('/a')
})

test("TLS asks for the target's name, not for the client's Host", async () => {
  // A pre-shared key needs no certificate.
  const psk = Buffer.alloc(16, 1)
  const tls = { ciphers: 'PSK+HIGH', maxVersion: 'TLSv1.2' }
  const { port } = await listening(
    createSecureServer({ ...tls, pskCallback: () => psk }, (req, res) =>
      res.end(`${req.socket.servername} ${req.headers.host}`),
    ),
  )
  const agent = new SecureAgent({
    ...tls,
    pskCallback: () => ({ psk, identity: 'test' }),
    checkServerIdentity() {},
  })
  const options = { headers: { host: 'shop.example' } }
  const { url } = await proxied(`https://localhost:${port}`, { agent })
  expect((await request(`${url}/api`, options)).text).toBe('localhost shop.example')
  expect((await request(`${(await proxied(`https://localhost:${port}`)).url}/api`)).status).toBe(502)
})

test('a bad target or option is refused at once, and a password is not repeated', () => {
  for (const target of [undefined, '', 'localhost:3000', 'ftp://a', 3000]) {
    expect(() => fromProxy({ target })).toThrow(/target must be a URL/)
  }
  expect(() => fromProxy('http://a')).toThrow(/\{ target \}/)
  expect(() => fromProxy({ target: 'http://me:hunter2@a' })).toThrow(/^(?!.*hunter2).*password/)
  expect(() => fromProxy({ target: 'http://a', timeout: -1 })).toThrow(/timeout/)
  expect(() => fromProxy({ target: 'http://a', headers: { 'Content-Length': '1' } })).toThrow(
    /content-length/,
  )
})

test('http-proxy loads at the first request, prints no warning, and leaves util as it was', async () => {
  const script = `
    import { createRequire } from 'node:module'
    import util from 'node:util'
    import { fromNode, fromProxy, serve } from './src/index.ts'
    const { _extend } = util
    const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('node_modules/http-proxy'))
    const upstream = await serve(fromNode((req, res) => res.end('ok')), { port: 0 })
    const front = await serve(fromProxy({ target: upstream.url }), { port: 0 })
    console.log(loaded(), await (await fetch(front.url)).text(), loaded(), util._extend === _extend, process.noDeprecation)
    await front.close()
    await upstream.close()`
  const program = runProgram(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script])
  expect([await program.exited, program.output]).toEqual([0, 'false ok true true undefined\n'])
})

test('a Content-Disposition keeps its bytes', async () => {
  const upstream = await mirror()
  const headers = { 'content-disposition': 'inline; filename="\xc3\xa9"' }
  const text = `PUT /api HTTP/1.1\r\nHost: a\r\nContent-Disposition: ${Object.values(headers)}\r\nContent-Length: 1\r\n\r\na`
  await (await rawConnection((await proxied(upstream.url)).port, text)).until(/200 OK/)
  expect(upstream.seen).toMatchObject([{ headers }])
})

test('a transfer coding that cannot be passed on is a 501', async () => {
  const upstream = await mirror()
  const options = { method: 'POST', body: 'a', headers: { 'transfer-encoding': 'gzip, chunked' } }
  const { status } = await request(`${(await proxied(upstream.url)).url}/api`, options)
  expect([status, upstream.seen]).toEqual([501, []])
})

test.each([
  ['POST', 'Content-Length: 5\r\n\r\nhello', 'hello'],
  ['POST', 'Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n', 'hello'],
  ['DELETE', '\r\n', ''],
])('a whole %s reaches the upstream though its client has left (%#)', async (method, rest, body) => {
  const upstream = await mirror()
  const { port, errors, close } = await proxied(upstream.url)
  const { socket } = await rawConnection(port)
  socket.end(`${method} /api HTTP/1.1\r\nHost: a\r\n${rest}`)
  await expect.poll(() => upstream.seen).toMatchObject([{ method, body }])
  await close()
  expect(errors).toEqual([])
})
