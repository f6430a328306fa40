// A handler passes on what `fetch` gave it. The headers must describe the bytes that are sent.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import * as zlib from 'node:zlib'
import { consumer, fromFetch, validate } from 'asgi-bridge'
import { Hono } from 'hono'
import { compress } from 'hono/compress'
import { cors } from 'hono/cors'
import { describe, expect, test } from 'vitest'
import { signal } from '../../../support/apps.js'
import { openSocket, rawConnection, request } from '../../../support/clients.js'
import { listening, served } from '../../../support/servers.js'

const CODINGS = [
  ['gzip', zlib.gzipSync],
  ['x-gzip', zlib.gzipSync],
  ['br', (bytes) => zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4 } })],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['deflate, gzip', (bytes) => zlib.gzipSync(zlib.deflateSync(bytes))],
]
const CONTENTS = [
  ...['', 'a', '{}', '[1,2,3]', '<p>Привет</p>'.repeat(20_000), 'x'.repeat(100)].map((text) =>
    Buffer.from(text),
  ),
  readFileSync('README.md'),
  Buffer.concat([Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'), randomBytes(100_000)]),
]

const serving = (handler) => served(validate(fromFetch(handler)))
const behindCors = (url) => new Hono().use(cors()).get('*', (c) => fetch(url + c.req.path)).fetch

describe.for(CODINGS)('in the coding %s', ([coding, encode]) => {
  test.for(['with a length', 'in chunks'])('a fetched body %s is readable behind cors()', async (framing) => {
    const upstream = await listening((req, res) => {
      const body = encode(CONTENTS[req.url.slice(1)])
      res.setHeader('content-encoding', coding)
      if (framing === 'in chunks') res.flushHeaders()
      res.end(body)
    })
    const { url, errors } = await serving(behindCors(upstream.url))
    for (const [i, content] of CONTENTS.entries()) {
      const { bytes, headers } = await request(`${url}/${i}`)
      expect([i, headers['content-encoding'], bytes.equals(content), errors]).toEqual([
        i,
        undefined,
        true,
        [],
      ])
    }
  })

  test.for(['whole', 'byte by byte', 'as a range'])(
    'what a handler has encoded stays so, %s',
    async (how) => {
      for (const content of CONTENTS) {
        const encoded = encode(content)
        const body = how === 'as a range' ? encoded.subarray(1) : encoded
        const headers = {
          'content-encoding': coding,
          'content-range': `bytes 1-${body.length}/${encoded.length}`,
        }
        const pieces = [0, 1, 2, 3, 4].map((i) => body.subarray(i, i < 4 ? i + 1 : undefined))
        const source = how === 'byte by byte' ? ReadableStream.from(pieces) : body
        const { url } = await serving(
          () => new Response(source, { status: body === encoded ? 200 : 206, headers }),
        )
        const answer = await request(url)
        expect([answer.headers['content-encoding'], answer.bytes.equals(body)]).toEqual([coding, true])
      }
    },
  )
})

test('an archive that was compressed once more arrives as the archive', async () => {
  const archive = zlib.gzipSync('files')
  const upstream = await listening((_req, res) =>
    res
      .setHeader('content-encoding', 'gzip')
      .setHeader('content-type', 'application/gzip')
      .end(zlib.gzipSync(archive)),
  )
  for (const handler of [() => fetch(upstream.url), behindCors(upstream.url)]) {
    const { bytes, headers } = await request((await serving(handler)).url)
    expect([bytes, headers['content-encoding']]).toEqual([archive, undefined])
  }
})

test('a body that middleware has compressed keeps its coding, and loses a stale length', async () => {
  const headers = { 'content-encoding': 'gzip', 'content-length': '2000' }
  const stale = () => new Response(zlib.gzipSync('a'.repeat(2000)), { headers })
  const hono = new Hono().use(compress()).get('/', (c) => c.text('a'.repeat(2000)))
  for (const handler of [stale, hono]) {
    const response = await fetch((await serving(handler)).url)
    expect([response.headers.get('content-encoding'), await response.text()]).toEqual([
      'gzip',
      'a'.repeat(2000),
    ])
  }
})

test('the head of a silent encoded event stream arrives, and describes what follows', async () => {
  const opened = signal()
  const upstream = await listening((_req, res) => {
    res.setHeader('content-encoding', 'gzip').setHeader('content-type', 'text/event-stream').flushHeaders()
    opened.resolve(res)
  })
  const own = new TransformStream()
  const handlers = [
    behindCors(upstream.url),
    () => new Response(own.readable, { headers: { 'content-encoding': 'gzip' } }),
  ]
  const responses = await Promise.all(handlers.map(async (handler) => fetch((await serving(handler)).url)))
  ;(await opened).end(zlib.gzipSync('late'))
  await ReadableStream.from([zlib.gzipSync('late')]).pipeTo(own.writable)
  expect(await Promise.all(responses.map((response) => response.text()))).toEqual(['late', 'late'])
})

test('a fetched body that is slow to start is described by its bytes, whoever has compressed it', async () => {
  const upstream = await listening((req, res) => {
    const gzip = req.url === '/gzip'
    res
      .writeHead(200, { 'content-type': 'text/html', ...(gzip && { 'content-encoding': 'gzip' }) })
      .flushHeaders()
    // Longer than the head of an event stream would wait.
    setTimeout(() => res.end(gzip ? zlib.gzipSync('late') : 'late'), 1200)
  })
  const { url } = await serving(
    new Hono().use(compress(), cors()).get('*', (c) => fetch(upstream.url + c.req.path)),
  )
  const texts = await Promise.all(['/gzip', '/plain'].map(async (path) => (await fetch(url + path)).text()))
  expect(texts).toEqual(['late', 'late'])
})

test('a client that leaves while the head waits for the body ends the fetch', async () => {
  const [opened, returned] = [signal(), signal()]
  const upstream = await listening(
    (_req, res) => opened.resolve(res.setHeader('content-encoding', 'gzip')) ?? res.flushHeaders(),
  )
  const server = await serving(async (each) => {
    const response = await behindCors(upstream.url)(each)
    return returned.resolve() ?? response
  })
  const { socket } = await rawConnection(server.port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')
  await returned
  socket.destroy()
  await once(await opened, 'close')
  await server.close()
  expect(server.errors).toEqual([])
})

test('an upstream that breaks off in a compressed body breaks off the response', async () => {
  let breakOff
  const upstream = await listening((req, res) => {
    res
      .setHeader('content-encoding', 'gzip')
      .write(zlib.gzipSync(randomBytes(1000)).subarray(0, Number(req.url.slice(1))))
    breakOff = () => res.socket.end()
  })
  const app = behindCors(upstream.url)
  // Any sooner, and on Node 26 the handler itself fails.
  const { url, errors } = await serving((request) => Promise.resolve(app(request)).finally(() => breakOff()))
  for (const length of [2, 500]) await expect(request(`${url}/${length}`)).rejects.toThrow()
  expect(errors).toHaveLength(2)
})

test('the answer to a fetched HEAD promises no coding or length that GET would lose', async () => {
  const upstream = await listening((_req, res) =>
    res.writeHead(200, { 'content-encoding': 'gzip', 'content-length': 25 }).end(),
  )
  const { url } = await serving(({ method }) => fetch(upstream.url, { method }))
  const { headers } = await request(url, { method: 'HEAD' })
  expect([headers['content-encoding'], headers['content-length']]).toEqual([undefined, undefined])
})

test('a fetched response that denies a websocket is readable', async () => {
  const upstream = await listening((_req, res) =>
    res.writeHead(401, { 'content-encoding': 'gzip' }).end(zlib.gzipSync('log in')),
  )
  const { wsUrl } = await served(consumer(async (socket) => socket.deny(await fetch(upstream.url))))
  const refusal = await openSocket(wsUrl).catch((error) => error)
  expect([refusal.status, refusal.body, refusal.headers['content-encoding']]).toEqual([
    401,
    'log in',
    undefined,
  ])
})

test.for([
  ['Latin-1', Buffer.from('Ungültig', 'latin1')],
  ['UTF-8', Buffer.from('Ошибка')],
])("a reason phrase in %s does not cost the upstream's status and body", async ([, reason]) => {
  const answer = Buffer.concat([
    Buffer.from('HTTP/1.1 422 '),
    reason,
    Buffer.from('\r\nContent-Length: 2\r\n\r\nno'),
  ])
  const upstream = await listening(createServer((socket) => socket.once('data', () => socket.end(answer))))
  const { url, errors } = await serving(() => fetch(upstream.url))
  expect([await request(url), errors]).toMatchObject([{ status: 422, text: 'no' }, []])
})
