import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { createServer, IncomingMessage, ServerResponse } from 'node:http'
import { Socket } from 'node:net'
import { Readable, Transform } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { mount, router } from 'asgi-bridge'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { httpScope, signal } from '../../../support/apps.js'
import { rawConnection, request } from '../../../support/clients.js'
import { collectGarbage } from '../../../support/garbage.js'
import { listening, served } from '../../../support/servers.js'
import { fromNode, validate } from './paths.js'

const wrapped = (handler, options) => served(validate(fromNode(handler)), options)

/** Runs a scenario against Node's own server and against the bridge, and gives the result that both agree on. */
async function onBoth(scenario) {
  const native = await scenario(listening)
  expect(await scenario(wrapped)).toEqual(native)
  return native
}

function recordEvents(req, res) {
  const events = []
  const watch = (label, target, names) => {
    for (const name of names) target.on(name, (value) => events.push(`${label} ${value?.code ?? name}`))
  }
  watch('req', req, ['aborted', 'error', 'end', 'close'])
  watch('res', res, ['finish', 'error', 'close'])
  req.socket.on('error', (error) => events.push(`socket ${error.code}`))
  const closes = [req, res].map((target) => new Promise((resolve) => target.on('close', resolve)))
  return Promise.all(closes).then(() => events)
}

describe('events come in the order that Node gives them', () => {
  const POST = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n'
  const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
  const stay = () => {}
  const leave = (socket) => socket.end()
  const reset = (socket) => socket.resetAndDestroy()
  test.each([
    ['a GET that is answered', GET, (_req, res) => res.end('ok'), stay],
    ['a body that is read', `${POST}abcd`, (req, res) => req.resume().on('close', () => res.end()), stay],
    ['a client that leaves', GET, stay, leave],
    ['a client that resets', GET, stay, reset],
    ['a client that leaves during its upload', `${POST}ab`, (req) => req.resume(), leave],
    ['a client that resets during its upload', `${POST}ab`, (req) => req.resume(), reset],
    ['a client that leaves after its upload', `${POST}abcd`, (req) => req.resume(), leave],
    ['a response that the app destroys', GET, (_req, res) => res.destroy(), stay],
    ['a request that the app destroys', GET, (req) => req.destroy(), stay],
  ])('%s', async (_name, text, handler, act) => {
    const events = await onBoth(async (start) => {
      const called = signal()
      const { port } = await start((req, res) => {
        called.resolve({ events: recordEvents(req, res) })
        handler(req, res)
      })
      const { socket } = await rawConnection(port, text)
      const { events } = await called
      await nextTurn()
      act(socket)
      return events
    })
    expect(events).toContain('res close')
  })
})

describe('the request', () => {
  test("repeated headers join by Node's rules, and rawHeaders keeps case and order", async () => {
    const lines = [
      'Cookie: a=1',
      'cookie: b=2',
      'Authorization: one',
      'AUTHORIZATION: two',
      'X-A: 1',
      'x-a: 2',
    ]
    const seen = await onBoth(async (start) => {
      const got = signal()
      const { port } = await start(({ headers, rawHeaders, headersDistinct }) =>
        got.resolve({ headers, rawHeaders, headersDistinct }),
      )
      await rawConnection(port, `GET / HTTP/1.1\r\nHost: a\r\n${lines.join('\r\n')}\r\nSet-Cookie: c\r\n\r\n`)
      return got
    })
    expect(seen.headers).toMatchObject({
      cookie: 'a=1; b=2',
      authorization: 'one',
      'x-a': '1, 2',
      'set-cookie': ['c'],
    })
  })

  test.each([
    '/a/../b//c',
    '//x/y',
    '/%zz%ff',
    '/a?',
    '/a?b?c#d',
    'http://other.test/a?b',
    'http://other.test',
    '*',
  ])('the target %s is req.url as it is', async (path) => {
    const { url } = await wrapped((req, res) => res.end(req.url))
    expect((await request(url, { path, method: 'OPTIONS' })).text).toBe(path)
  })

  test('trailers are there once the body has ended', async () => {
    const { port } = await wrapped((req, res) =>
      req.resume().on('end', () => res.end(JSON.stringify(req.trailers))),
    )
    const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n'
    const { closed } = await rawConnection(port, `${head}1\r\na\r\n0\r\nX-Sum: 7\r\n\r\n`)
    expect(await closed).toContain('{"x-sum":"7"}')
  })

  test('a parser behind async middleware still gets the body, and nothing is filled in early', async () => {
    const app = express()
    app.use(async (req, res, next) => {
      res.locals.early = { complete: req.complete, body: req.body ?? null, readable: req.socket.readable }
      for (let turn = 0; turn < 5; turn++) await nextTurn()
      next()
    })
    app.post('/', express.json(), (req, res) => res.json({ ...res.locals, body: req.body }))
    const { url } = await wrapped(app)
    const { text } = await request(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"a":1}',
    })
    expect(JSON.parse(text)).toEqual({
      early: { complete: false, body: null, readable: true },
      body: { a: 1 },
    })
  })

  test('the body can still be read after the response', async () => {
    const body = signal()
    const { port } = await wrapped((req, res) => {
      req.setEncoding('utf8').toArray().then(body.resolve)
      res.write('accepted', () => res.end())
    })
    const connection = await rawConnection(port, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nab')
    await connection.until('0\r\n\r\n')
    connection.write('cd')
    expect((await body).join('')).toBe('abcd')
  })

  test("req and res are Node's own classes, or those that the server was given", async () => {
    class Request extends IncomingMessage {}
    class Response extends ServerResponse {}
    const options = {
      IncomingMessage: Request,
      ServerResponse: Response,
      joinDuplicateHeaders: true,
      uniqueHeaders: ['x-a'],
    }
    const server = createServer(options, (req, res) => {
      res.setHeader('x-a', ['1', '2'])
      res.end(
        String([
          req instanceof Request,
          res instanceof Response,
          req.socket.server === server,
          req.headers.from,
        ]),
      )
    })
    const { text, headers } = await request((await wrapped(server)).url, { headers: { from: ['a', 'b'] } })
    expect([text, headers['x-a']]).toEqual(['true,true,true,a, b', '1; 2'])
  })

  test("a server's highWaterMark and rejectNonStandardBodyWrites hold", async () => {
    const options = { highWaterMark: 12_345, rejectNonStandardBodyWrites: true }
    const seen = await onBoth(async (host) => {
      const result = signal()
      const server = createServer(options, (req, res) => {
        try {
          res.writeHead(204).write('a')
        } catch ({ code }) {
          result.resolve([code, req.readableHighWaterMark, res.writableHighWaterMark])
        }
        res.end()
      })
      await request((await host(server)).url)
      return result
    })
    expect(seen).toEqual(['ERR_HTTP_BODY_NOT_ALLOWED', 12_345, 12_345])
  })

  test("a server's listeners may change between requests", async () => {
    const server = createServer()
    const { url } = await wrapped(server)
    for (const name of ['first', 'second']) {
      server.once('request', (_req, res) => res.end(name))
      expect((await request(url)).text).toBe(name)
    }
    expect(server.listenerCount('request')).toBe(0)
  })

  test("a server's checkContinue listener decides whether the client sends its body", async () => {
    const server = createServer().on('checkContinue', (req, res) => {
      if (req.url === '/no') return res.writeHead(417).end()
      res.writeContinue()
      req.pipe(res)
    })
    const { port } = await wrapped(server)
    const head = (path) =>
      `PUT ${path} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n`
    expect(await (await rawConnection(port, head('/no'))).until('\r\n\r\n')).toMatch(/^HTTP\/1.1 417/)
    const accepted = await rawConnection(port, head('/yes'))
    await accepted.until('100 Continue')
    accepted.write('body')
    expect(await accepted.until('body')).toContain('200 OK')
  })
})

describe('the socket', () => {
  test('req.signal, where Node has it, does not abort after a normal response', async () => {
    const aborted = await onBoth(async (start) => {
      const seen = signal()
      const { url } = await start((req, res) => {
        const { signal: own, socket } = req
        socket.on('close', () => setImmediate(() => seen.resolve(own?.aborted ?? false)))
        res.end()
      })
      await request(url)
      return seen
    })
    expect(aborted).toBe(false)
  })

  test('it has the addresses of the connection', async () => {
    const { url, port } = await wrapped(({ socket }, res) => {
      socket.setNoDelay().setKeepAlive(true).unref().ref()
      const { remoteAddress, remoteFamily, localPort, encrypted } = socket
      res.end(
        JSON.stringify([
          remoteAddress,
          remoteFamily,
          socket.remotePort > 0,
          localPort,
          socket.address(),
          encrypted,
        ]),
      )
    })
    const address = { address: '127.0.0.1', family: 'IPv4', port }
    expect(JSON.parse((await request(url)).text)).toEqual(['127.0.0.1', 'IPv4', true, port, address, null])
  })

  test('it is a net.Socket, whose methods as a stream work', async () => {
    const text = await onBoth(async (host) => {
      const { url } = await host(({ socket }, res) =>
        res.end(
          String([
            socket instanceof Socket,
            socket.pause().isPaused(),
            socket.resume().isPaused(),
            socket.bufferSize,
          ]),
        ),
      )
      return (await request(url)).text
    })
    expect(text).toBe('true,true,false,0')
  })

  test('it is encrypted when the scope says https', async () => {
    const app = express().use((req, res) => res.json([req.secure, req.protocol, req.ip]))
    const sent = []
    const scope = httpScope('/', { scheme: 'https', client: ['203.0.113.9', 1] })
    await fromNode(app)(scope, signal, async (message) => sent.push(message))
    expect(String(sent[1].body)).toBe('[true,"https","203.0.113.9"]')
  })

  test('a timeout calls its listener, and with none it cuts the connection', async () => {
    const { url } = await wrapped((req, res) => {
      if (req.url === '/heard') res.setTimeout(5, () => res.writeHead(503).end())
      else req.setTimeout(5)
    })
    expect((await request(`${url}/heard`)).status).toBe(503)
    await expect(request(url)).rejects.toMatchObject({ code: 'ECONNRESET' })
  })

  test('a listener for its close is called after a normal response too', async () => {
    const closed = signal()
    const { url } = await wrapped((req, res) => {
      req.socket.on('close', () => closed.resolve(res.writableFinished))
      res.end()
    })
    await request(url)
    expect(await closed).toBe(true)
  })
})

describe('a socket that is kept past its request', () => {
  async function keptSocket() {
    const kept = {}
    const app = fromNode((req, res) => {
      Object.assign(kept, { socket: req.socket, res: new WeakRef(res) })
      res.end()
    })
    const scope = httpScope('/late', { server: ['127.0.0.1', 81] })
    await app(scope, signal, async () => {})
    return { ...kept, scope: new WeakRef(scope) }
  }

  test("tells a server's listener of its timeout", async () => {
    const [kept, heard] = [signal(), signal()]
    const server = createServer((req, res) => res.end(() => kept.resolve(req.socket)))
    await fromNode(server.on('timeout', heard.resolve))(httpScope('/'), signal, async () => {})
    const socket = (await kept).setTimeout(1)
    expect(await heard).toBe(socket)
    expect(socket.destroyed).toBe(false)
  })

  test('holds neither the response nor the scope, and still has its address', async () => {
    const { socket, res, scope } = await keptSocket()
    await collectGarbage()
    expect([res.deref(), scope.deref(), socket.localPort]).toEqual([undefined, undefined, 81])
  })

  test.each([
    ['is ended', (socket) => socket.end()],
    ['is destroyed', (socket) => socket.destroy()],
    ['times out', (socket) => socket.setTimeout(1)],
  ])('closes when it %s, and what a listener throws is logged', async (_name, close) => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    const { socket } = await keptSocket()
    close(socket.on('close', () => JSON.parse('')))
    await expect.poll(() => log.mock.calls[0]?.slice(1)).toEqual(['GET "/late"', expect.any(SyntaxError)])
  })
})

describe('streams', () => {
  test.each(['end', 'destroySoon'])('socket.%s() lets a large response leave first', async (method) => {
    const { url, errors } = await wrapped((req, res) => {
      res.end(Buffer.alloc(20_000_000))
      req.socket[method]()
    })
    expect([(await request(url)).bytes.length, errors]).toEqual([20_000_000, []])
  })

  test('with a timeout set, a large write shows its progress', async () => {
    const progress = new Set()
    let socket
    const app = fromNode((req, res) => {
      socket = req.socket
      res.setTimeout(60_000).end(Buffer.alloc(1_000_000))
    })
    await app(httpScope('/'), signal, async () => progress.add(socket.bytesWritten))
    expect(progress.size).toBeGreaterThan(10)
  })

  test('an upload that has arrived whole is still read after its client has closed', async () => {
    const [gone, size] = [signal(), signal()]
    const { port } = await wrapped(async (req, res) => {
      res.writeHead(202).end()
      let bytes = 0
      for await (const { length } of req) {
        bytes += length
        await gone
        await sleep(5)
      }
      size.resolve(bytes)
    })
    const connection = await rawConnection(
      port,
      `PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 400000\r\n\r\n${'x'.repeat(400_000)}`,
    )
    await connection.until('202')
    connection.socket.end(gone.resolve)
    expect(await size).toBe(400_000)
  })

  test.each([100, 70_000, 1_000_000])(
    'a prompt reader gets all %i bytes from a client that closes without waiting for an answer',
    async (length) => {
      const outcome = await onBoth(async (listen) => {
        const seen = signal()
        const { port } = await listen((req) => {
          let bytes = 0
          req.on('data', (chunk) => {
            bytes += chunk.length
          })
          req.on('close', () => seen.resolve({ bytes, ended: req.readableEnded, aborted: req.aborted }))
        })
        const { socket } = await rawConnection(port)
        socket.end(`PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n${'x'.repeat(length)}`)
        return seen
      })
      expect(outcome).toEqual({ bytes: length, ended: true, aborted: false })
    },
  )

  test('every write that returns false is followed by a drain', async () => {
    const counts = signal()
    const { url } = await wrapped(async (_req, res) => {
      let waits = 0
      for (let i = 0; i < 200; i++) {
        if (res.write('x'.repeat(5000))) continue
        expect(res.writableNeedDrain).toBe(true)
        await once(res, 'drain')
        waits++
      }
      res.end(() => counts.resolve(waits))
    })
    expect((await request(url)).bytes.length).toBe(1_000_000)
    expect(await counts).toBeGreaterThan(10)
  })

  test('pipeline runs from req to res', async () => {
    const upper = () =>
      new Transform({ transform: (chunk, _encoding, done) => done(null, String(chunk).toUpperCase()) })
    const { url, errors } = await wrapped((req, res) => pipeline(req, upper(), res))
    const { text } = await request(url, { method: 'POST', body: 'ab\r\n\r\ncd'.repeat(100_000) })
    expect([text === 'AB\r\n\r\nCD'.repeat(100_000), errors]).toEqual([true, []])
  })

  test('a client that leaves destroys the source, and that is no error', async () => {
    const source = new Readable({ read: () => source.push(Buffer.alloc(65536)) })
    const server = await wrapped((_req, res) => pipeline(source, res))
    const connection = await rawConnection(server.port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')
    await connection.until('200 OK')
    connection.socket.destroy()
    await new Promise((resolve) => source.on('close', resolve))
    await server.close()
    expect(server.errors).toEqual([])
  })

  test('writes after the client has left are harmless', async () => {
    const late = signal()
    const { port, errors } = await wrapped((_req, res) => {
      res.flushHeaders()
      res.on('close', () => setImmediate(() => late.resolve([res.write('late'), res.end('later') === res])))
    })
    const connection = await rawConnection(port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')
    await connection.until('200 OK')
    connection.socket.destroy()
    expect([await late, errors]).toEqual([[false, true], []])
  })

  test('a corked response waits for uncork', async () => {
    const sent = []
    const handler = async (_req, res) => {
      res.cork()
      res.write('a')
      await nextTurn()
      sent.push('uncork')
      res.uncork()
      await nextTurn()
      res.end()
    }
    await fromNode(handler)(httpScope('/'), signal, async (message) =>
      sent.push(message.body ?? message.type),
    )
    expect(sent).toEqual(['uncork', 'http.response.start', 'a', 'http.response.body'])
  })
})

test("async context reaches the app and its events, and stays with each request's own", async () => {
  const context = new AsyncLocalStorage()
  const seen = []
  const inner = fromNode((req, res) => {
    const note = () => seen.push(context.getStore() === req.url)
    note()
    res.on('finish', note).on('close', note)
    req.on('data', note).on('end', () => res.end(note))
  })
  const { url } = await served((scope, receive, send) => context.run(scope.path, inner, scope, receive, send))
  await Promise.all(
    Array.from({ length: 20 }, (_, i) => request(`${url}/${i}`, { method: 'POST', body: 'a' })),
  )
  await expect.poll(() => seen).toEqual(Array(100).fill(true))
})

describe('bare middleware', () => {
  test('next() is a 404 that keeps its headers, and next(error) a 500', async () => {
    const failure = new Error('no')
    const { url, errors } = await wrapped((req, res, next) => {
      res.setHeader('x-seen', '1')
      next(req.url === '/fail' ? failure : undefined)
    })
    expect(await request(url)).toMatchObject({ status: 404, headers: { 'x-seen': '1' } })
    expect([(await request(`${url}/fail`)).status, errors]).toEqual([500, [failure]])
  })

  test('a router of Express gets a next, and an app keeps its own 404 page', async () => {
    const { url } = await served(
      router([mount('/router', fromNode(express.Router())), mount('/app', fromNode(express()))]),
    )
    expect((await request(`${url}/router/x`)).text).toBe('Not Found')
    expect((await request(`${url}/app/x`)).text).toContain('Cannot GET /app/x')
  })
})
