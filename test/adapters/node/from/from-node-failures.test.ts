import { createServer } from 'node:http'
import { describe, expect, test } from 'vitest'
import { httpScope, signal } from '../../../support/apps.js'
import { rawConnection, request } from '../../../support/clients.js'
import { served } from '../../../support/servers.js'
import { fromNode, validate } from './paths.js'

const own = () => Object.assign(new Error('own'), { code: 'OWN' })
const fail = () => {
  throw own()
}
const later = (step) => new Promise(setImmediate).then(step)
const CUT = 'cut'

const FAULTS = [
  ['throws', fail, 500, 'OWN'],
  ['rejects', () => later(fail), 500, 'OWN'],
  ['throws in a listener', (req) => req.resume().on('end', fail), 500, 'OWN'],
  ['rejects in a listener', (req) => req.resume().on('end', () => later(fail)), 500, 'OWN'],
  ['throws in a write callback', (_req, res) => res.write('a', fail), CUT, 'OWN'],
  ['throws after the head', (_req, res) => res.writeHead(200) && fail(), CUT, 'OWN'],
  ['throws after a write', (_req, res) => res.write('a') && fail(), CUT, 'OWN'],
  ['throws after the end', (_req, res) => res.end('ok') && fail(), 200, 'OWN'],
  [
    'rejects long after the end',
    (_req, res) => later(() => res.end('ok')).then(() => later(fail)),
    200,
    'OWN',
  ],
  ['replies twice', (_req, res) => res.end('ok').writeHead(500), 200, 'ERR_HTTP_HEADERS_SENT'],
  [
    'writes twice after the end',
    (_req, res) => res.end('ok').end('a').write('b'),
    200,
    'ERR_STREAM_WRITE_AFTER_END',
  ],
  ['destroys its socket', (req) => req.socket.destroy(), CUT, 'ERR_ASGI_SOCKET_DESTROYED'],
  [
    'emits an error on its socket',
    (req, res) => res.write('a', () => req.socket.emit('error', own())),
    CUT,
    'OWN',
  ],
  ['ends its socket', (req) => req.socket.end(), CUT, 'ERR_ASGI_SOCKET_DESTROYED'],
  [
    'destroys its response with an error',
    (_req, res) => res.write('a', () => res.destroy(own())),
    CUT,
    'OWN',
  ],
  ['writes to its socket', (req) => req.socket.write('HTTP/1.1 200 OK\r\n\r\n'), CUT, 'ERR_ASGI_RAW_SOCKET'],
  ['puts a line break in a header', (_req, res) => res.setHeader('a', 'b\r\nc: d'), 500, 'ERR_INVALID_CHAR'],
  [
    'sends less than its length',
    (_req, res) => res.setHeader('content-length', 9).end('a'),
    CUT,
    'ERR_ASGI_CONTENT_LENGTH',
  ],
  [
    'sends more than its length',
    (_req, res) => res.setHeader('content-length', 1).end('ab'),
    CUT,
    'ERR_ASGI_CONTENT_LENGTH',
  ],
]

describe.each([
  ['a handler', (handler) => handler],
  ["a server's listener", createServer],
])('%s harms only its own request, and is reported once, when it', (_form, host) => {
  test.each(FAULTS)('%s', async (_name, fault, outcome, code) => {
    const handler = (req, res) => (req.url === '/good' ? res.end('good') : fault(req, res))
    const server = await served(validate(fromNode(host(handler))))
    const status = await request(server.url).then(
      (response) => response.status,
      () => CUT,
    )
    expect([status, (await request(`${server.url}/good`)).text]).toEqual([outcome, 'good'])
    await server.close()
    expect(server.errors.map((error) => error.code)).toEqual([code])
  })
})

test('an upload that is never read leaves the connection fit for the next request', async () => {
  const server = await served(fromNode((req, res) => res.writeHead(405).end(req.method)))
  const upload = `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5000000\r\n\r\n${'x'.repeat(5_000_000)}`
  const connection = await rawConnection(server.port, `${upload}GET / HTTP/1.1\r\nHost: a\r\n\r\n`)
  expect(await connection.until('GET')).toMatch(/405.*POST.*405.*GET/s)
  expect(server.errors).toEqual([])
})

test('an app can cut off a client that has stalled', async () => {
  const server = await served(fromNode((_req, res) => res.setTimeout(20).write(Buffer.alloc(64_000_000))))
  const connection = await rawConnection(server.port)
  connection.socket.pause().write('GET / HTTP/1.1\r\nHost: a\r\n\r\n')
  await expect.poll(() => server.errors).toMatchObject([{ code: 'ERR_ASGI_SOCKET_DESTROYED' }])
  connection.socket.resume()
  expect((await connection.closed).length).toBeLessThan(64_000_000)
})

test('a request whose client has already left closes, and the call returns', async () => {
  const closed = signal()
  const app = fromNode((req, res) => res.on('close', () => closed.resolve(req.destroyed)))
  await app(httpScope('/'), async () => ({ type: 'http.disconnect' }), fail)
  expect(await closed).toBe(true)
})

test('a send that throws stops the response and fails the call', async () => {
  const closed = signal()
  const app = fromNode((_req, res) => res.on('close', closed.resolve).write('a'))
  await expect(app(httpScope('/'), signal, fail)).rejects.toMatchObject({ code: 'OWN' })
  await closed
})

test('a handler that waits for ever on a broken connection does not keep its call open', async () => {
  const app = fromNode((_req, res) => new Promise((resolve) => res.on('drain', resolve)))
  await expect(app(httpScope('/'), async () => ({ type: 'http.disconnect' }), fail)).resolves.toBeUndefined()
})

test('a handler that waits for its socket to close after the response is not left waiting', async () => {
  const app = fromNode((req, res) => new Promise((resolve) => res.end() && req.socket.on('close', resolve)))
  await expect(app(httpScope('/'), signal, async () => {})).resolves.toBeUndefined()
})
