import { once } from 'node:events'
import { connect } from 'node:http2'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { Readable } from 'node:stream'
import * as zlib from 'node:zlib'
import { ALREADY_HANDLED, fromFetch, mount, router, toNode, validate } from 'asgi-bridge'
import compression from 'compression'
import express from 'express'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test } from 'vitest'
import { signal } from '../../../support/apps.js'
import { openSocket, rawConnection, request } from '../../../support/clients.js'
import { listening, served } from '../../../support/servers.js'

const serving = (handler, options) => served(validate(fromFetch(handler, options)))
const showUrl = ({ url }) => new Response(url)
const codes = (errors) => errors.map((error) => error.code)

describe('the URL', () => {
  test.for([
    ['//a/b', '//a/b'],
    ['/a#b?c#d', '/a%23b?c%23d'],
    ['/a\\b?c\\d', '/a%5Cb?c\\d'],
    ['/a%2Fb/%zz?', '/a%2Fb/%zz?'],
    ['http://other.test/a', '/a'],
  ])('the target %s is appended to the origin as %s', async ([path, expected]) => {
    const { url } = await serving(showUrl)
    expect((await request(url, { path })).text).toBe(url + expected)
  })

  test('it is what the URL parser makes of the host and the target', async () => {
    const app = fromFetch(showUrl)
    const pieces = fc.constantFrom(...'a/./%?\'"`{}|^[]<>;=&~!*:@', '%2e', '%2E', '..', '%zz')
    const hosts = fc.constantFrom('a.test', 'A.Test:80', 'a.test:443', '0x7f.1:8', '[0:0::1]', 'localhost')
    const targets = fc.array(pieces).map((chosen) => `/${chosen.join('')}`)
    const { url } = await served(app)
    const property = fc.asyncProperty(hosts, targets, async (host, path) => {
      expect((await request(url, { path, headers: { host } })).text).toBe(
        new URL(`http://${host}${path}`).href,
      )
    })
    await fc.assert(property, { seed: 1, numRuns: 300 })
  })

  test('a byte above ASCII is escaped as that byte', async () => {
    const app = fromFetch(showUrl)
    const { url } = await served((scope, ...rest) => app({ ...scope, query_string: 'q=\xc3\xa9' }, ...rest))
    expect((await request(url)).text).toBe(`${url}/?q=%C3%A9`)
  })

  test('under a mount it holds the remainder, unless stripPrefix is false', async () => {
    const { url } = await served(
      router([mount('/a', fromFetch(showUrl)), mount('/b', fromFetch(showUrl, { stripPrefix: false }))]),
    )
    const seen = await Promise.all(['/a/x?q', '/a', '/b/x'].map((path) => request(url + path)))
    expect(seen.map(({ text }) => text)).toEqual([`${url}/x?q`, `${url}/`, `${url}/b/x`])
  })

  test.for(['', 'a/b', 'a/b?', 'user@a', '1.2.3.4.5', 'a%'])('the Host %j is a 400', async (host) => {
    const { port } = await listening(toNode(fromFetch(showUrl)))
    const connection = await rawConnection(port, `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`)
    expect(await connection.until(/\r\n/)).toMatch(/^HTTP\/1.1 400/)
  })

  test('on HTTP/2 the host comes from :authority, and no pseudo-header is copied', async () => {
    const { createServer } = await import('node:http2')
    const handler = ({ url, headers }) => Response.json([url, [...headers.keys()]])
    const { url } = await listening(createServer(toNode(fromFetch(handler))))
    const session = connect(url)
    onTestFinished(() => session.destroy())
    const chunks = await session.request({ ':path': '/a', ':authority': 'site.test:81' }).toArray()
    expect(JSON.parse(chunks.join(''))).toEqual(['http://site.test:81/a', ['host']])
  })
})

describe('what fetch cannot express', () => {
  test('TRACE and OPTIONS * are a 501, and a websocket is denied with 404', async () => {
    const { url, wsUrl, errors } = await serving(showUrl)
    expect((await request(url, { method: 'TRACE' })).status).toBe(501)
    expect((await request(url, { method: 'OPTIONS', path: '*' })).status).toBe(501)
    await expect(openSocket(wsUrl)).rejects.toMatchObject({ status: 404 })
    expect(errors).toEqual([])
  })

  test('a GET arrives without its body, and without the length of it', async () => {
    const { url } = await serving(({ body, headers }) => Response.json([body, headers.get('content-length')]))
    expect((await request(url, { headers: { 'content-length': 2 }, body: 'hi' })).text).toBe('[null,null]')
  })

  test('something that is no handler fails at once, and says what to write', () => {
    expect(() => fromFetch(express())).toThrow(/Write fromNode\(app\)/)
    expect(() => fromFetch(undefined)).toThrow(expect.objectContaining({ code: 'ERR_ASGI_NOT_AN_APP' }))
    expect(() => fromFetch(showUrl, { stripPrefix: 'no' })).toThrow(/stripPrefix must be true or false/)
  })
})

describe('the response', () => {
  test('a small body leaves with its length, and HEAD tells the same length', async () => {
    const { url } = await serving(() => Response.json({ word: 'é' }))
    const [get, head] = [await request(url), await request(url, { method: 'HEAD' })]
    expect([get.headers['content-length'], head.headers['content-length'], head.text]).toEqual([
      '13',
      '13',
      '',
    ])
  })

  test('HEAD cancels a body that is not at hand, and invents no length', async () => {
    const cancelled = signal()
    const { url } = await serving(() => new Response(new ReadableStream({ cancel: cancelled.resolve })))
    expect((await request(url, { method: 'HEAD' })).headers).not.toHaveProperty('content-length')
    await cancelled
  })

  test('the reason phrase stays, and hop-by-hop headers go', async () => {
    const headers = { connection: 'x-private', 'x-private': '1', 'transfer-encoding': 'gzip', 'x-kept': '1' }
    const { url } = await serving(() => new Response('ok', { statusText: 'Fine', headers }))
    const response = await request(url)
    expect([response.reason, response.text, response.headers['x-kept']]).toEqual(['Fine', 'ok', '1'])
    expect(response.rawHeaders.join()).not.toMatch(/x-private|gzip/)
  })

  test('two cookies arrive beside a header that outer code has set', async () => {
    const headers = ['a=1', 'b=2'].map((cookie) => ['set-cookie', cookie])
    const { url } = await listening(express().use(toNode(fromFetch(() => new Response('', { headers })))))
    expect((await request(url)).headers).toMatchObject({
      'set-cookie': ['a=1', 'b=2'],
      'x-powered-by': 'Express',
    })
  })

  test('a streamed page arrives whole behind the compression middleware', async () => {
    const pieces = Array.from({ length: 40 }, (_, i) => Buffer.alloc(20_000, 65 + i))
    const handler = () =>
      new Response(ReadableStream.from(pieces), { headers: { 'content-type': 'text/html' } })
    const { url } = await listening(express().use(compression(), toNode(fromFetch(handler))))
    const { bytes } = await request(url, { headers: { 'accept-encoding': 'gzip' } })
    expect(zlib.gunzipSync(bytes).equals(Buffer.concat(pieces))).toBe(true)
  })

  test('a body that fails cuts the connection, and is reported once', async () => {
    async function* failing() {
      yield Buffer.from('part')
      throw new Error('broken')
    }
    const { url, errors } = await serving(() => new Response(ReadableStream.from(failing())))
    await expect(request(url)).rejects.toThrow()
    expect(errors.map(String)).toEqual(['Error: broken'])
  })

  test('a client that leaves cancels the body, which is no error', async () => {
    const cancelled = signal()
    const server = await serving(() => new Response(new ReadableStream({ cancel: cancelled.resolve })))
    await (await fetch(server.url)).body.cancel()
    await cancelled
    await server.close()
    expect(server.errors).toEqual([])
  })

  test('no Response, or one that has been read, is a 500 with a clear error', async () => {
    const shared = new Response('once')
    const { url, errors } = await serving((request) => (request.method === 'GET' ? shared : 'text'))
    const statuses = []
    for (const method of ['GET', 'GET', 'PUT']) statuses.push((await request(url, { method })).status)
    expect([statuses, codes(errors)]).toEqual([
      [200, 500, 500],
      ['ERR_ASGI_BODY_CONSUMED', 'ERR_ASGI_NOT_A_RESPONSE'],
    ])
  })

  test("a ponyfill's Response counts, whatever its body is", async () => {
    const require = createRequire(import.meta.url)
    const folder = dirname(require.resolve('node-fetch-native/native'))
    process.env.FORCE_NODE_FETCH = '1'
    const { Response: Foreign } = require(join(folder, '../dist/node.cjs'))
    delete process.env.FORCE_NODE_FETCH
    const headers = ['a=1', 'b=2'].map((cookie) => ['set-cookie', cookie])
    const responses = [
      new Foreign('text', { headers }),
      new Foreign(Readable.from([Buffer.from('te'), Buffer.from('xt')]), { headers }),
      { status: 200, headers: new Headers(headers), arrayBuffer: () => new Blob(['text']).arrayBuffer() },
    ]
    expect(responses[0]).not.toBeInstanceOf(Response)
    const { url } = await serving(() => responses.shift())
    while (responses.length > 0) {
      expect(await request(url)).toMatchObject({ text: 'text', headers: { 'set-cookie': ['a=1', 'b=2'] } })
    }
  })

  const ENCODERS = {
    gzip: zlib.gzipSync,
    br: zlib.brotliCompressSync,
    'deflate, gzip': (text) => zlib.gzipSync(zlib.deflateSync(text)),
  }

  test.for(Object.keys(ENCODERS))(
    'a fetched %s response loses the headers that fetch has undone',
    async (coding) => {
      const upstream = await listening((_req, res) =>
        res.setHeader('content-encoding', coding).end(ENCODERS[coding]('plain')),
      )
      const { text, headers } = await request((await serving(() => fetch(upstream.url))).url)
      expect([text, headers['content-encoding']]).toEqual(['plain', undefined])
    },
  )

  test('a fetched zstd response has headers that match its bytes, whether or not fetch knows zstd', async () => {
    const frame = Buffer.from('28b52ffd2005290000706c61696e', 'hex')
    const upstream = await listening((_req, res) => res.setHeader('content-encoding', 'zstd').end(frame))
    const { bytes, headers } = await request((await serving(() => fetch(upstream.url))).url)
    expect(bytes).toEqual(headers['content-encoding'] ? frame : Buffer.from('plain'))
  })

  test('a body that the handler has compressed is left alone', async () => {
    const body = zlib.gzipSync('plain')
    const { url } = await serving(() => new Response(body, { headers: { 'content-encoding': 'gzip' } }))
    expect(await request(url)).toMatchObject({ bytes: body, headers: { 'content-encoding': 'gzip' } })
  })

  test('a handler may answer through res, and the head is written once', async () => {
    const { url, errors } = await served(
      fromFetch((request, { scope }) => {
        scope.platform.res.writeHead(201).write('by ')
        setImmediate(() => scope.platform.res.end('hand'))
        return request.method === 'GET' ? new Response(null, ALREADY_HANDLED) : new Response('again')
      }),
    )
    expect([(await request(url)).text, errors]).toEqual(['by hand', []])
    expect((await request(url, { method: 'PUT' })).text).toBe('by hand')
    expect(codes(errors)).toEqual(['ERR_ASGI_HEADERS_SENT'])
  })
})

describe('the upload', () => {
  const post = (length, extra = '') =>
    `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n${extra}\r\n`

  test.for(['ignores', 'touches', 'cancels'])(
    'a handler that %s it is heard, and so is the next',
    async (how) => {
      const { port } = await serving(async (request) => {
        if (how !== 'ignores') await request.body?.[how === 'cancels' ? 'cancel' : 'getReader']()
        return new Response(request.method, { status: request.method === 'POST' ? 413 : 200 })
      })
      const second = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
      const connection = await rawConnection(port, post(2_000_000) + 'x'.repeat(2_000_000) + second)
      expect(await connection.until(/GET$/)).toMatch(/^HTTP\/1.1 413.*HTTP\/1.1 200/s)
    },
  )

  test('100 Continue is sent only when the handler reads', async () => {
    const reading = signal()
    const { port } = await serving(async (request) => {
      request.signal.throwIfAborted()
      await new Promise(setImmediate)
      if (request.headers.has('x-refuse')) return new Response(null, { status: 403 })
      reading.resolve()
      return new Response(await request.text())
    })
    const refused = await rawConnection(port, post(2, 'Expect: 100-continue\r\nX-Refuse: 1\r\n'))
    expect(await refused.until(/\r\n/)).toMatch(/^HTTP\/1.1 403/)
    const taken = await rawConnection(port, post(2, 'Expect: 100-continue\r\n'))
    await Promise.all([reading, taken.until(/100 Continue/)])
    taken.write('hi')
    expect(await taken.until(/hi$/)).toMatch(/200 OK/)
  })

  test('a read rejects if the client drops halfway, which is no error of the app', async () => {
    const started = signal()
    const outcome = signal()
    const server = await serving((request) => {
      const text = request.text()
      text.then(outcome.resolve, outcome.resolve)
      started.resolve()
      return text.then((body) => new Response(body))
    })
    const { socket } = await rawConnection(server.port, `${post(10)}half`)
    await started
    await once(socket.destroy(), 'close')
    expect(await outcome).toMatchObject({ code: 'ERR_ASGI_CLIENT_DISCONNECTED' })
    await server.close()
    expect(server.errors).toEqual([])
  })

  test('a handler may answer first and read on', async () => {
    const body = signal()
    const { port } = await serving((request) => {
      body.resolve(request.text())
      return new Response(null, { status: 202 })
    })
    const connection = await rawConnection(port, `${post(8)}half`)
    await connection.until(/202/)
    connection.write('more')
    expect(await body).toBe('halfmore')
  })

  test('a 404 leaves the body for the outer app to read', async () => {
    const notFound = fromFetch(async () => new Response(null, { status: 404 }))
    const outer = express().use(toNode(notFound, { fallthrough: true }), express.text(), (req, res) =>
      res.send(req.body),
    )
    const response = await fetch((await listening(outer)).url, { method: 'POST', body: 'mine' })
    expect(await response.text()).toBe('mine')
  })

  test('a body that a parser in front has taken is a clear error, not a hang', async () => {
    const errors = []
    const echo = fromFetch(async (request) => new Response(await request.text()))
    const outer = express().use(express.text(), toNode(echo, { onError: (error) => errors.push(error) }))
    const response = await fetch((await listening(outer)).url, { method: 'POST', body: 'gone' })
    expect([response.status, codes(errors)]).toEqual([500, ['ERR_ASGI_BODY_CONSUMED']])
  })
})
