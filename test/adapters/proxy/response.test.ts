import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { fromProxy, toNode } from 'asgi-bridge'
import express from 'express'
import { expect, test } from 'vitest'
import { signal } from '../../support/apps.js'
import { rawConnection, request } from '../../support/clients.js'
import { listening } from '../../support/servers.js'
import { mirror, proxied, rawUpstream } from './upstreams.js'

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'
const GET = 'GET /api HTTP/1.1\r\nHost: a\r\n\r\n'
const postHead = (length) => `POST /api HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n`
const answering = (text) => rawUpstream((socket) => socket.end(text, 'latin1'))

test('the head keeps its reason, spelling and repeats, and loses what is hop-by-hop', async () => {
  const lines =
    'Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nConnection: close, X-Hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=1'
  const { url } = await proxied((await answering(`HTTP/1.1 299 Fine\r\n${lines}\r\n\r\nto the close`)).url)
  const response = await request(`${url}/api`, { headers: { connection: 'keep-alive' } })
  expect(response).toMatchObject({
    status: 299,
    reason: 'Fine',
    text: 'to the close',
    headers: { connection: 'keep-alive' },
  })
  expect(response.rawHeaders.slice(0, 4)).toEqual(['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2'])
  expect(response.rawHeaders.join()).not.toMatch(/X-Hop|timeout=1$/)
})

test('a cookie that outer code has set stays', async () => {
  const upstream = await answering('HTTP/1.1 204 No Content\r\nSet-Cookie: b=2\r\n\r\n')
  const outer = (_req, res, next) => res.setHeader('Set-Cookie', 'a=1') && next()
  const { url } = await listening(express().use(outer, toNode(fromProxy({ target: upstream.url }))))
  expect((await request(url)).headers['set-cookie']).toEqual(['a=1', 'b=2'])
})

test('a Location that names the target is made public, whatever the status, and others stay', async () => {
  const upstream = await listening((req, res) => res.writeHead(303, { location: req.headers['x-to'] }).end())
  const locationFor = async ({ url }, to) =>
    (await request(`${url}/api`, { headers: { 'x-to': to } })).headers.location
  const front = await proxied(`${upstream.url}/v1`)
  expect(await locationFor(front, `${upstream.url}/v1/a?b#c`)).toBe(`${front.url}/api/a?b#c`)
  for (const to of [`${upstream.url}/v10`, '/v1/a', 'https://elsewhere.example/v1', 'http://[']) {
    expect(await locationFor(front, to)).toBe(to)
  }
  expect(await locationFor(await proxied(upstream.url, { rewriteLocation: false }), upstream.url)).toBe(
    upstream.url,
  )
})

test('early hints and trailers pass through', async () => {
  const upstream = await listening((req, res) => {
    res.writeEarlyHints({ link: '</a.css>; rel=preload' })
    res.writeHead(200, { trailer: 'x-te' }).addTrailers({ 'x-te': String(req.headers.te) })
    res.end('body')
  })
  const { url } = await proxied(upstream.url)
  expect(await request(`${url}/api`, { headers: { te: 'trailers' } })).toMatchObject({
    interim: [{ statusCode: 103, headers: { link: '</a.css>; rel=preload' } }],
    text: 'body',
    trailers: { 'x-te': 'trailers' },
  })
  expect((await request(`${url}/api`)).text).toBe('body')
})

test('one connection to the upstream serves request after request, and closes when idle', async () => {
  const upstream = await mirror()
  const { url } = await proxied(upstream.url, { keepAliveTimeout: 60_000 })
  for (const method of ['GET', 'POST', 'HEAD', 'DELETE', 'PUT']) {
    await request(`${url}/api`, { method, body: method[0] === 'P' ? 'x'.repeat(200_000) : undefined })
  }
  expect(new Set(upstream.seen.map(({ port }) => port)).size).toBe(1)

  const idle = await rawUpstream((socket) => socket.write(OK))
  await request(`${(await proxied(idle.url, { keepAliveTimeout: 50 })).url}/api`)
  await expect.poll(() => idle.sockets[0].destroyed).toBe(true)
})

test('when a kept connection closes as it is reused, a GET is sent again and a POST is not', async () => {
  const upstream = await rawUpstream((socket, count) => (count === 1 ? socket.write(OK) : socket.destroy()))
  const { url, errors } = await proxied(upstream.url, { keepAliveTimeout: 60_000 })
  await Promise.all([1, 2, 3].map(() => request(`${url}/api`).catch(() => {})))
  errors.length = 0
  expect([(await request(`${url}/api`)).text, errors]).toEqual(['ok', []])
  const { length } = upstream.sockets
  expect((await request(`${url}/api`, { method: 'POST', body: 'x' })).status).toBe(502)
  expect(upstream.sockets).toHaveLength(length)
})

test('an upstream that is down is a 502 that names it', async () => {
  const upstream = await mirror()
  const { url, errors } = await proxied(`${upstream.url}/?key=secret`)
  await once(upstream.server.close(), 'close')
  expect(await request(`${url}/api`)).toMatchObject({ status: 502, text: 'Bad Gateway' })
  expect(errors).toMatchObject([
    { code: 'ERR_ASGI_UPSTREAM', message: expect.stringMatching(/ECONNREFUSED/) },
  ])
  expect(errors[0].message).not.toContain('secret')
})

test.each([
  ['nothing', ''],
  ['no HTTP', 'hello\r\n\r\n'],
  ['a bad header name', 'HTTP/1.1 200 OK\r\nX A: 1\r\n\r\n'],
  ['a control character in a header', 'HTTP/1.1 200 OK\r\nX-A: \x01\r\n\r\n'],
  ['a control character in the reason', 'HTTP/1.1 200 O\x7fK\r\n\r\n'],
  ['two lengths', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab'],
  ['a transfer coding that nobody asked for', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\n\r\nab'],
  ['a status below 100', 'HTTP/1.1 042 What\r\n\r\n'],
  ['an upgrade that nobody asked for', 'HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n'],
])('an upstream that sends %s is a 502', async (_, text) => {
  const { url, errors } = await proxied((await answering(text)).url)
  expect((await request(`${url}/api`)).status).toBe(502)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_UPSTREAM' }])
})

test.each([
  ['with a length', 'Content-Length: 9\r\n\r\npart', 'destroy'],
  ['in chunks', 'Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n', 'destroy'],
  ['that runs to the close', '\r\npart', 'resetAndDestroy'],
])('an upstream that dies in a body %s cuts the client', async (_, rest, die) => {
  const upstream = await rawUpstream((socket) => socket.write(`HTTP/1.1 200 OK\r\n${rest}`))
  const { port, errors } = await proxied(upstream.url)
  const connection = await rawConnection(port, GET)
  await connection.until(/part/)
  upstream.sockets[0][die]()
  expect(await connection.closed).not.toMatch(/0\r\n\r\n$/)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_UPSTREAM', message: expect.stringContaining('broke off') }])
})

test.each([
  ['before the head', GET, ''],
  ['during the body', GET, 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart'],
  ['during its upload', `${postHead(9)}part`, ''],
])(
  'a client that leaves %s closes the upstream, and the call ends with no error',
  async (_, sent, answer) => {
    const asked = signal()
    const ended = signal()
    const upstream = await rawUpstream((socket) => socket.write(answer, asked.resolve))
    const noting = (app) => (scope, receive, send) =>
      app(scope, receive, send).finally(() => scope.type === 'http' && setImmediate(ended.resolve))
    const { port, errors } = await proxied(upstream.url, {}, noting)
    const connection = await rawConnection(port, sent)
    await (answer ? connection.until(/part/) : asked)
    connection.socket.destroy()
    await Promise.all([once(upstream.sockets[0], 'close'), ended])
    expect(errors).toEqual([])
  },
)

test('a silent upstream is a 504 before the head and a cut after it, and is closed', async () => {
  for (const answer of ['', 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart']) {
    const upstream = await rawUpstream((socket) => socket.write(answer))
    const { url, errors } = await proxied(upstream.url, { timeout: 500 })
    const outcome = await request(`${url}/api`).then(
      ({ status }) => status,
      () => 'cut',
    )
    expect([outcome, errors]).toMatchObject([answer ? 'cut' : 504, [{ code: 'ERR_ASGI_UPSTREAM_TIMEOUT' }]])
    await expect.poll(() => upstream.sockets[0].destroyed).toBe(true)
  }
})

test('a slow client does not count as a silent upstream', async () => {
  const size = 32 * 2 ** 20
  const upstream = await listening((req, res) => req.resume().on('end', () => res.end(Buffer.alloc(size))))
  const { port, errors } = await proxied(upstream.url, { timeout: 700 })
  const { socket } = await rawConnection(port, `${postHead(2)}a`)
  await sleep(900)
  socket.removeAllListeners('data').pause().write('b')
  await sleep(900)
  let received = 0
  socket.on('data', (chunk) => {
    received += chunk.length
  })
  socket.resume()
  await expect.poll(() => received).toBeGreaterThan(size)
  expect(errors).toEqual([])
})

test('an upstream that does not read holds the upload back', async () => {
  const upstream = await listening(() => {})
  const { port } = await proxied(upstream.url)
  const { socket } = await rawConnection(port, postHead(2 ** 30))
  const piece = Buffer.alloc(2 ** 20)
  const taken = () =>
    Promise.race([new Promise((resolve) => socket.write(piece, () => resolve(true))), sleep(300)])
  let megabytes = 0
  while (megabytes < 256 && (await taken())) megabytes++
  expect(megabytes).toBeLessThan(64)
})

test('an upstream that accepts early still gets the whole upload, and one that refuses is closed', async () => {
  const body = signal()
  const upstream = await listening((req, res) => {
    req.toArray().then(
      (chunks) => body.resolve(chunks.join('')),
      () => {},
    )
    res.writeHead(202).end()
  })
  const accepted = await rawConnection((await proxied(upstream.url)).port, `${postHead(2)}a`)
  await accepted.until(/202/)
  accepted.write('b')
  expect(await body).toBe('ab')

  const refusing = await rawUpstream((socket) =>
    socket.write('HTTP/1.1 413 No\r\nContent-Length: 2\r\n\r\nno'),
  )
  const refused = await rawConnection((await proxied(refusing.url)).port, `${postHead(2)}a`)
  expect(await refused.until(/\r\n\r\nno/)).toContain('413 No')
  await expect.poll(() => refusing.sockets[0].destroyed).toBe(true)
})

test('an upstream that refuses an upload and closes without reading it is still heard', async () => {
  const upstream = await rawUpstream((socket) =>
    socket.write('HTTP/1.1 413 No\r\nContent-Length: 2\r\n\r\nno', () => socket.resetAndDestroy()),
  )
  const { url, errors } = await proxied(upstream.url)
  const options = { method: 'POST', body: Buffer.alloc(2_000_000), headers: { connection: 'keep-alive' } }
  for (let i = 0; i < 10; i++) expect((await request(`${url}/api`, options)).text).toBe('no')
  expect(errors).toEqual([])
})

test('a Location or a Refresh that is made public keeps the bytes behind its origin', async () => {
  const rest = "/caf\xc3\xa9/../a//b?q='x'"
  const upstream = await rawUpstream((socket) => {
    const to = upstream.url + rest
    socket.end(`HTTP/1.1 302 Found\r\nLocation: ${to}\r\nRefresh: 1; URL=${to}\r\n\r\n`, 'latin1')
  })
  const { url } = await proxied(upstream.url)
  expect((await request(`${url}/api`)).headers).toMatchObject({
    location: `${url}/api${rest}`,
    refresh: `1; URL=${url}/api${rest}`,
  })
})
