import { once } from 'node:events'
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2'
import { gunzipSync } from 'node:zlib'
import { fromNode, mount, route, router, splitPath, toNode, validate } from 'asgi-bridge'
import compression from 'compression'
import connect from 'connect'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import {
  httpApp,
  last,
  piece,
  readBody,
  reply,
  replyJson,
  signal,
  start,
  untilDisconnect,
} from '../../../support/apps.js'
import { rawConnection, request } from '../../../support/clients.js'
import { listening, served } from '../../../support/servers.js'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const echo = httpApp(async (_scope, receive, send) => reply(send, await readBody(receive)))
const paths = validate(
  httpApp((scope, _receive, send) => replyJson(send, { ...splitPath(scope), raw: scope.raw_path })),
)
const quietly = (app, errors, options) =>
  toNode(app, { onError: (error) => errors.push(error.code), ...options })

describe('on the wire', () => {
  test('a body in one message gets its length, HEAD too, and HEAD never gets an invented zero', async () => {
    const { url } = await served(
      httpApp((scope, _receive, send) => reply(send, scope.query_string && 'héllo')),
    )
    const length = async (method, query) =>
      (await request(`${url}/${query}`, { method })).headers['content-length']
    expect([
      await length('GET', '?a'),
      await length('HEAD', '?a'),
      await length('GET', ''),
      await length('HEAD', ''),
    ]).toEqual(['6', '6', '0', undefined])
  })

  test("the app's Transfer-Encoding is ignored, and header bytes leave as they are", async () => {
    const headers = [
      ['transfer-encoding', 'chunked'],
      ['content-length', '2'],
      ['x-a', 'caf\xe9'],
      ['content-disposition', 'attachment; filename="caf\xe9"'],
    ]
    const { port } = await served(httpApp((_scope, _receive, send) => reply(send, 'ok', 200, headers)))
    const text = await (await rawConnection(port, GET)).until(/\r\n\r\nok$/)
    expect(text).toContain('x-a: caf\xe9\r\n')
    expect(text).toContain('filename="caf\xe9"\r\n')
    expect(text).not.toMatch(/transfer-encoding/i)
  })

  test.each([1, 4096, 4097])(
    'a body of %i bytes leaves unchanged, from a view into more memory',
    async (size) => {
      const memory = Uint8Array.from({ length: size + 2 }, (_, i) => 254 + i)
      const { url } = await served(httpApp((_scope, _receive, send) => reply(send, memory.subarray(1, -1))))
      expect((await request(url)).bytes).toEqual(Buffer.from(memory.subarray(1, -1)))
    },
  )

  test('100 Continue goes out on the first receive, and never if the app answers unasked', async () => {
    const go = signal()
    const late = httpApp((scope, receive, send) =>
      scope.path === '/no' ? reply(send, '', 403) : go.then(() => echo(scope, receive, send)),
    )
    const { port } = await served(late)
    const head = (path) =>
      `PUT ${path} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n`
    const waiting = await rawConnection(port, head('/'))
    expect(await (await rawConnection(port, head('/no'))).until('\r\n\r\n')).toMatch(/^HTTP\/1.1 403/)
    expect(waiting.text).toBe('')
    go.resolve()
    await waiting.until('100 Continue')
    waiting.write('body')
    expect(await waiting.until('body')).toContain('200 OK')
  })

  test.each(['keep-alive', 'close'])(
    'an early 413 reaches a client that is still sending, with Connection: %s',
    async (mode) => {
      const { port } = await served(httpApp((_scope, _receive, send) => reply(send, 'too large', 413)))
      const connection = await rawConnection(port)
      connection.socket
        .pause()
        .write(`POST / HTTP/1.1\r\nHost: a\r\nConnection: ${mode}\r\nContent-Length: 20000000\r\n\r\n`)
      const failure = await new Promise((resolve) =>
        connection.socket.write(Buffer.alloc(20_000_000), resolve),
      )
      connection.socket.resume()
      expect([failure ?? null, await connection.until('too large')]).toEqual([
        null,
        expect.stringContaining('413'),
      ])
    },
  )

  test('100 Continue never lands inside a pipelined response', async () => {
    const answered = signal()
    const { port } = await served(
      httpApp(async (scope, receive, send) => {
        if (scope.method === 'GET') return answered.then(() => reply(send, 'first'))
        const body = await readBody(receive)
        answered.resolve()
        await reply(send, body)
      }),
    )
    const second = 'PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 6\r\n\r\nsecond'
    expect(await (await rawConnection(port, GET + second)).until('second')).not.toMatch(
      /first.*200 OK.*100 Continue/s,
    )
  })

  test('an endless body that HEAD leaves out holds up nobody, and ends with its client', async () => {
    const stopped = signal()
    const { url } = await served(
      httpApp(async (_scope, _receive, send) => {
        await send(start())
        for (let sent = 0; sent < 1e8; sent++)
          await send(piece('a')).catch((error) => Promise.reject(stopped.resolve(error) ?? error))
      }),
    )
    expect((await request(url, { method: 'HEAD' })).status).toBe(200)
    expect((await stopped).code).toBe('ERR_ASGI_CLIENT_DISCONNECTED')
  })

  test('an upload that never ends is dropped only up to a bound', async () => {
    const { port } = await served(httpApp((_scope, _receive, send) => reply(send, '', 413)))
    const { socket } = await rawConnection(
      port,
      'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9000000000\r\n\r\n',
    )
    const megabyte = Buffer.alloc(2 ** 20)
    let sent = 0
    while (sent < 1000 && !(await new Promise((resolve) => socket.write(megabyte, resolve)))) sent++
    expect(sent).toBeLessThan(200)
  })

  test('HTTP/1.0 sees a failed response as a reset, not as its end', async () => {
    const { port } = await served(
      httpApp(async (_scope, _receive, send) => {
        await send(start())
        await send(piece('partial'))
        await arrived
        throw new Error('broken')
      }),
    )
    const arrived = signal()
    const connection = await rawConnection(port, 'GET / HTTP/1.0\r\n\r\n')
    arrived.resolve(connection.until('partial'))
    await connection.closed
    expect(connection.error?.code).toBe('ECONNRESET')
  })

  test.each(['auto', 'off'])(
    'the first requests reach the app in order, with lifespan %s',
    async (lifespan) => {
      const seen = []
      const app = httpApp(({ path }, _receive, send) => reply(send, `number ${seen.push(path)}`))
      const { port } = await listening(toNode(app, { lifespan }))
      await (await rawConnection(port, GET.replace('/', '/first') + GET)).until(/(number \d.*){2}/s)
      expect(seen).toEqual(['/first', '/'])
    },
  )

  test('pipelined requests are answered in order, and each hears the client leave', async () => {
    const left = []
    const { port } = await served(
      httpApp(async (scope, receive, send) => {
        if (scope.path !== '/') return reply(send, scope.path)
        left.push((await untilDisconnect(receive)).type)
      }),
    )
    const connection = await rawConnection(
      port,
      `${GET.replace('/', '/one')}${GET.replace('/', '/two')}${GET.repeat(20)}`,
    )
    expect(await connection.until('/two')).toMatch(/\/one.*\/two/s)
    connection.socket.destroy()
    await expect.poll(() => left).toEqual(Array(20).fill('http.disconnect'))
  })
})

describe('disconnects', () => {
  test('a request that has been read is no disconnect, and a complete response is the normal one', async () => {
    const log = signal()
    const { url, errors } = await served(
      httpApp(async (_scope, receive, send) => {
        await readBody(receive)
        const next = receive()
        const early = await Promise.race([next, new Promise((resolve) => setTimeout(resolve, 30, 'nothing'))])
        await reply(send)
        log.resolve([early, await next])
      }),
    )
    await request(url, { method: 'POST', body: 'a' })
    expect([await log, errors]).toEqual([['nothing', { type: 'http.disconnect' }], []])
  })

  test('a send after the client has left is not reported, awaited, wrapped or neither', async () => {
    const called = []
    const server = await served(
      httpApp(async (scope, receive, send) => {
        called.push(scope.path)
        await untilDisconnect(receive)
        send(start())
        if (scope.path === '/awaited') await send(last())
        if (scope.path === '/wrapped')
          await send(last()).catch((cause) => Promise.reject(new Error('outer', { cause })))
      }),
    )
    const connections = ['/awaited', '/wrapped', '/neither'].map((path) =>
      rawConnection(server.port, GET.replace('/', path)),
    )
    await expect.poll(() => called.length).toBe(3)
    for (const { socket } of await Promise.all(connections)) socket.destroy()
    await server.close()
    expect(server.errors).toEqual([])
  })
})

describe('an app that breaks the protocol', () => {
  test.each([
    ['returns with no response', [], 'ERR_ASGI_INCOMPLETE_RESPONSE'],
    ['sends its body first, and does not await it', [last('a')], 'ERR_ASGI_MESSAGE_ORDER'],
    ['has a line break in a reason', [{ ...start(), reason: 'a\r\nb: c' }], 'ERR_ASGI_INVALID_HEADER'],
  ])('gets a 500 and one report when it %s', async (_name, messages, code) => {
    const { url, errors } = await served(httpApp((_scope, _receive, send) => messages.map(send)))
    expect([(await request(url)).status, errors]).toMatchObject([500, [{ code }]])
  })

  test('the default report quotes the path, and an onError that throws is logged too', async () => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    const broken = httpApp(() => Promise.reject('app'))
    await request(`${(await listening(toNode(broken))).url}/a%0Aforged%25s`)
    await request((await listening(toNode(broken, { onError: () => Promise.reject('handler') }))).url)
    expect(log.mock.calls.map((call) => call.slice(1))).toEqual([
      ['GET "/a\\nforged%s"', 'app'],
      ['GET "/"', 'app'],
      ['GET "/"', 'handler'],
    ])
  })
})

describe.each([
  ['Express', express],
  ['Connect', connect],
])('inside %s', (_name, framework) => {
  test.each([
    ['/new/a%2Fb?x', '/new', '/a/b', '/new/a%2Fb'],
    ['/new', '/new', '', '/new'],
    ['/new?x', '/new', '', '/new'],
    ['/new/', '/new', '/', '/new/'],
    ['/new/new', '/new', '/new', '/new/new'],
  ])('the mount of %s becomes root_path', async (path, scriptName, pathInfo, raw) => {
    const { url } = await listening(framework().use('/new', toNode(paths)))
    expect(JSON.parse((await request(url + path)).text)).toEqual({ scriptName, pathInfo, raw })
  })

  test('its mount adds to the mount of the bridge around it', async () => {
    const { url } = await served(router([mount('/old', fromNode(framework().use('/new', toNode(paths))))]))
    expect(JSON.parse((await request(`${url}/old/new/x`)).text)).toMatchObject({
      scriptName: '/old/new',
      pathInfo: '/x',
    })
  })

  test('fallthrough passes on a 404 with its body unread, and no other', async () => {
    const reads = httpApp((_scope, receive, send) => readBody(receive).then(() => reply(send, 'own', 404)))
    const app = framework().use(toNode(router([route('/reads', reads)]), { fallthrough: true }))
    const { url } = await listening(app.use((req, res) => req.pipe(res)))
    expect(await request(`${url}/old`, { method: 'POST', body: 'kept' })).toMatchObject({
      status: 200,
      text: 'kept',
    })
    expect(await request(`${url}/reads`, { method: 'POST', body: 'a' })).toMatchObject({
      status: 404,
      text: 'own',
    })
  })
})

test('a rewrite of req.url inside Express is no mount, whoever supplies next', async () => {
  const inner = toNode(paths)
  const rewrite = (req, res, next) => {
    req.url = req.url.replace('/v1', '')
    inner(req, res, () => next())
  }
  const { url } = await listening(express().use('/api', rewrite))
  expect(JSON.parse((await request(`${url}/api/v1/x`)).text)).toMatchObject({
    scriptName: '/api',
    pathInfo: '/x',
  })
})

describe('behind other middleware', () => {
  const json = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{ "a": 1 }' }

  test.each([
    ['a native app', echo],
    ['a wrapped one', fromNode((req, res) => req.pipe(res))],
  ])('a consumed body is a clear error for %s', async (_name, app) => {
    const errors = []
    const { url } = await listening(express().use(express.json(), quietly(app, errors)))
    expect([(await request(url, json)).status, errors]).toEqual([500, ['ERR_ASGI_BODY_CONSUMED']])
  })

  test('the bytes that a parser has saved are used', async () => {
    const saving = express.json({ verify: (req, _res, rawBody) => Object.assign(req, { rawBody }) })
    const { url } = await listening(express().use(saving, toNode(echo)))
    expect((await request(url, json)).text).toBe(json.body)
  })

  test('the app sees what it has removed from, changed in and added to req.headers', async () => {
    const inner = toNode(
      httpApp(({ headers }, _receive, send) =>
        replyJson(
          send,
          headers.filter(([name]) => name[0] === 'x'),
        ),
      ),
    )
    const { url } = await listening((req, res) => {
      delete req.headers['x-user']
      Object.assign(req.headers, { 'x-role': 'guest', 'x-id': 42 })
      inner(req, res)
    })
    const { text } = await request(url, {
      headers: { 'x-user': 'admin', 'x-role': 'admin', 'x-kept': ['1', '2'] },
    })
    expect(JSON.parse(text).join(' ')).toBe('x-kept,1 x-kept,2 x-role,guest x-id,42')
  })

  test('headers that it has set stay, and every cookie arrives', async () => {
    const cookies = ['a=1', 'b=2'].map((value) => ['set-cookie', value])
    const inner = toNode(httpApp((_scope, _receive, send) => reply(send, '', 200, cookies)))
    const { url } = await listening(
      express().use((_req, res, next) => res.cookie('outer', '0') && next(), inner),
    )
    expect((await request(url)).headers).toMatchObject({
      'x-powered-by': 'Express',
      'set-cookie': ['outer=0; Path=/', 'a=1', 'b=2'],
    })
  })

  test('middleware that wraps end gets a whole body there', async () => {
    const shout = (_req, res, next) => {
      const { end } = res
      res.end = (text) => end.call(res, text.toUpperCase())
      next()
    }
    const app = toNode(httpApp((_scope, _receive, send) => reply(send, 'hello')))
    const { url } = await listening(express().use(shout, app))
    expect((await request(url)).text).toBe('HELLO')
  })

  test('a streamed page arrives whole through compression', async () => {
    const page = httpApp(async (_scope, _receive, send) => {
      await send(start(200, [['content-type', 'text/html']]))
      for (let i = 0; i < 50; i++) await send(piece(String(i % 10).repeat(40_000)))
      await send(last('end'))
    })
    const { url } = await listening(express().use(compression(), toNode(page)))
    expect(gunzipSync((await request(url, { headers: { 'accept-encoding': 'gzip' } })).bytes).length).toBe(
      2_000_003,
    )
  })

  test('an answer through the raw res stands, and a second one is refused', async () => {
    const errors = []
    const raw = httpApp(async ({ platform, path }, _receive, send) => {
      platform.res.write('raw')
      setImmediate(() => platform.res.end())
      if (path === '/twice') await reply(send, 'second')
    })
    const { url } = await listening(quietly(raw, errors))
    expect([(await request(url)).text, errors]).toEqual(['raw', []])
    expect([(await request(`${url}/twice`)).text, errors]).toEqual(['raw', ['ERR_ASGI_HEADERS_SENT']])
  })

  test('a Host that the outer server has let through still reaches the app', async () => {
    const { url } = await listening(toNode(fromNode((req, res) => res.end(req.headers.host))))
    expect((await request(url, { headers: { host: 'http://example.com' } })).text).toBe('http://example.com')
  })
})

describe("HTTP/2's compatibility API", () => {
  async function open(app, headers) {
    const { url } = await listening(createHttp2Server(toNode(validate(app), { onError() {} })))
    const session = connectHttp2(url)
    onTestFinished(() => session.destroy())
    return session.request({ ':method': 'POST', ':authority': 'example.com:81', ...headers })
  }

  test('wrapped Express sees a Host, no pseudo-header, and a body that has no length', async () => {
    const app = express().use(express.json(), (req, res) =>
      res.set('connection', 'close').json([req.headers, req.body]),
    )
    const stream = (await open(fromNode(app), { 'content-type': 'application/json' })).end('{"a":1}')
    expect(JSON.parse((await stream.toArray()).join(''))).toEqual([
      { host: 'example.com:81', 'content-type': 'application/json', 'transfer-encoding': 'chunked' },
      { a: 1 },
    ])
  })

  test.each(['during', 'after'])('a stream cancelled %s its upload is a disconnect', async (when) => {
    const seen = []
    const watcher = httpApp(async (_scope, receive) => {
      while (seen.at(-1) !== 'http.disconnect')
        seen.push(await receive().then((got) => got.more_body ?? got.type))
    })
    const stream = await open(watcher)
    stream[when === 'after' ? 'end' : 'write']('a')
    const before = when === 'after' ? [true, false] : [true]
    await expect.poll(() => seen).toEqual(before)
    stream.on('error', () => {}).destroy(new Error('cancelled'))
    await expect.poll(() => seen).toEqual([...before, 'http.disconnect'])
  })

  test('an error after the head resets the stream', async () => {
    const stream = await open(
      httpApp((_scope, _receive, send) => send(start()).then(() => Promise.reject(new Error('x')))),
    )
    const [error] = await once(stream.end().resume(), 'error')
    expect(error.message).toContain('NGHTTP2_INTERNAL_ERROR')
  })
})
