import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fromWsgi, mount, router, serve, validate } from 'asgi-bridge'
import express from 'express'
import fc from 'fast-check'
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { SpoolInput } from '../../../../src/adapters/wsgi/from/input.js'
import { openSocket, rawConnection, request } from '../../../support/clients.js'
import { temporaryFolder } from '../../../support/processes.js'
import { served } from '../../../support/servers.js'
import callable from '../modules/callable.mjs'

describe.each([
  ['a callable', callable],
  ['a module', new URL('../modules/callable.mjs', import.meta.url)],
])('given %s', (_kind, target) => {
  let server
  let errors
  let log
  const ask = (path, options) => request(`${server.url}${path}`, options)
  const post = (path, body, headers) => ask(path, { method: 'POST', body, headers })
  const environAt = async (path, headers) => JSON.parse((await ask(path, { headers })).text)
  const codes = () => errors.map((error) => error.code)
  const get = (path) => rawConnection(server.port, `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`)

  beforeAll(async () => {
    // With one thread, each test also shows that the one before has freed it.
    const options = { threads: 1, maxSpoolBytes: 5_000_000, onStderr: (text) => log.push(text) }
    const app = validate(fromWsgi(target, options))
    const failing = (scope, receive, send) =>
      app(scope, receive, (message) =>
        message.type === 'http.response.body' ? Promise.reject(new Error('in middleware')) : send(message),
      )
    const routes = [mount('/app', app), mount('/é', app), mount('/failing', failing), mount('/', app)]
    server = await serve(router(routes), { port: 0, onError: (error) => errors.push(error) })
  })
  afterAll(() => server.close())
  beforeEach(() => {
    errors = []
    log = []
  })

  test('the status, its reason and the headers arrive as given, and one piece gets a length', async () => {
    const { status, reason, rawHeaders, headers, text } = await ask('/hello')
    expect([status, reason, text, headers['content-length']]).toEqual([201, 'Made Here', 'héllo', '6'])
    expect(rawHeaders.slice(0, 6)).toEqual([
      'Content-Type',
      'text/plain',
      'Set-Cookie',
      'a=1',
      'Set-Cookie',
      'b=2',
    ])
  })

  test('HEAD keeps the length, and stops an endless body', async () => {
    expect((await ask('/hello', { method: 'HEAD' })).headers['content-length']).toBe('6')
    expect((await ask('/flood', { method: 'HEAD' })).headers['content-length']).toBeUndefined()
    await expect.poll(() => log).toEqual(['closed'])
  })

  test('the environ has the keys of PEP 3333, split at the mount', async () => {
    expect(await environAt('/app/x/environ?a=%20')).toMatchObject({
      REQUEST_METHOD: 'GET',
      SCRIPT_NAME: '/app',
      PATH_INFO: '/x/environ',
      QUERY_STRING: 'a=%20',
      SERVER_NAME: '127.0.0.1',
      SERVER_PORT: String(server.port),
      SERVER_PROTOCOL: 'HTTP/1.1',
      'wsgi.version': [1, 0],
      'wsgi.url_scheme': 'http',
      'wsgi.input_terminated': true,
      'wsgi.multithread': false,
      'wsgi.multiprocess': false,
      'wsgi.run_once': false,
    })
  })

  test('a prefix and a path that are not ASCII have one character for each byte', async () => {
    expect(await environAt('/%C3%A9/%E4%B8%AD/environ')).toMatchObject({
      SCRIPT_NAME: '/\xc3\xa9',
      PATH_INFO: '/\xe4\xb8\xad/environ',
    })
  })

  test('cookies join with a semicolon, and no header sets a variable or passes for another', async () => {
    const lines = 'Cookie: a=1\r\nCookie: b=2\r\nX-User: a\r\nX_User: b\r\nScript_Name: /x\r\nProxy: h:1'
    const head = `GET /environ HTTP/1.0\r\nPath-Info: /y\r\n${lines}\r\n\r\n`
    const text = await (await rawConnection(server.port, head)).closed
    const environ = JSON.parse(text.split('\r\n\r\n')[1])
    expect(environ).toMatchObject({
      HTTP_COOKIE: 'a=1; b=2',
      HTTP_X_USER: 'a',
      SCRIPT_NAME: '',
      PATH_INFO: '/environ',
    })
    expect(environ).not.toHaveProperty('HTTP_PROXY')
  })

  test.each([0, 10, 3_000_000])('a chunked body of %i bytes arrives whole, with its length', async (size) => {
    const body = Buffer.alloc(size).map((_, i) => i % 251)
    const { bytes, headers } = await post('/echo', body, { 'transfer-encoding': 'chunked' })
    expect([bytes.equals(body), headers['x-length']]).toEqual([true, String(size)])
  })

  test('a body over the limit is a 413, declared or not', async () => {
    for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
      const keepAlive = { ...headers, connection: 'keep-alive' }
      expect((await post('/echo', Buffer.alloc(5_000_001), keepAlive)).status).toBe(413)
    }
    await expect.poll(codes).toEqual(['ERR_ASGI_SPOOL_TOO_LARGE', 'ERR_ASGI_SPOOL_TOO_LARGE'])
  })

  test('wsgi.input reads by size, by line and by iteration, and is empty at the end', async () => {
    const { text } = await post('/lines', 'first\nsecond\nthird\nlast')
    expect(JSON.parse(text)).toEqual(['fi', 'rst\n', 'sec', 'ond\n', 'third\n', 'last', '', ''])
  })

  test('wsgi.input cannot be read after its request', async () => {
    await post('/keepInput', Buffer.alloc(2_000_000))
    expect([(await ask('/readKept')).status, codes()]).toEqual([500, ['ERR_ASGI_WSGI']])
  })

  test("a failed request's write() cannot reach the next response", async () => {
    expect((await ask('/keepWrite')).status).toBe(500)
    expect(await ask('/writeKept')).toMatchObject({ status: 201, text: 'héllo' })
  })

  test('an empty iterable still sends the head', async () => {
    expect(await ask('/empty')).toMatchObject({ status: 202, text: '' })
  })

  test('the head waits for the first bytes, so excInfo can replace it and an error is a 500', async () => {
    const { status, headers, text } = await ask('/lazy')
    expect([status, headers['x-first'], text]).toEqual([503, undefined, 'sorry'])
    expect(await ask('/failsLazily')).toMatchObject({ status: 500, text: 'Internal Server Error' })
    expect(errors).toMatchObject([
      { name: 'TypeError', code: 'E_OWN', stack: expect.stringContaining('callable.mjs') },
    ])
  })

  test('after the head, excInfo is thrown again and the connection is cut', async () => {
    await expect(ask('/tooLate')).rejects.toThrow()
    expect(errors).toMatchObject([{ message: 'too late' }])
  })

  test.each([
    ['a second startResponse', '/twice', null, /twice/],
    ['no startResponse', '/neverStarts', null, /before it called startResponse/],
    ['a number for a status', '/start', [200, []], /"200 OK"/],
    ['a status with a line break', '/start', ['200 OK\r\nX-A: 1', []], /reason phrase/],
    ['a header with a line break', '/start', ['200 OK', [['X-A', '1\r\nX-B: 2']]], /x-a/],
    ['headers in an object', '/start', ['200 OK', { 'X-A': '1' }], /pairs/],
    ['a hop-by-hop header', '/start', ['200 OK', [['Connection', 'close']]], /hop-by-hop/],
    ['a length that is no number', '/start', ['200 OK', [['Content-Length', '-1']]], /whole number/],
    ['a result that is no iterable', '/returns', {}, /must return an iterable/],
    ['a piece that is no bytes', '/returns', [1], /Uint8Array or a string/],
  ])('%s is a 500 that names the fault', async (_fault, path, body, message) => {
    expect((await post(path, JSON.stringify(body))).status).toBe(500)
    expect(errors).toMatchObject([
      { code: expect.stringMatching(/^ERR_ASGI_/), message: expect.stringMatching(message) },
    ])
  })

  test('write() comes before the iterable, and its buffer may be refilled', async () => {
    const expected = `${[...'abcde'].map((letter) => letter.repeat(100_000)).join('')}end`
    expect((await ask('/write')).text === expected).toBe(true)
  })

  test('write() past Content-Length throws', async () => {
    expect((await ask('/writePast')).text).toBe('abc')
    await expect.poll(() => log).toEqual(['ERR_ASGI_CONTENT_LENGTH'])
  })

  test('iteration stops at Content-Length, and bytes past it are logged and not sent', async () => {
    expect((await ask('/sized?8')).text).toBe('abcdabcd')
    expect((await ask('/sized?6')).text).toBe('abcdab')
    await expect.poll(() => [log, codes()]).toEqual([['closed', 'closed'], ['ERR_ASGI_CONTENT_LENGTH']])
  })

  test('a body short of Content-Length cuts the connection', async () => {
    await expect(ask('/short')).rejects.toThrow()
    await expect.poll(() => [log, codes()]).toEqual([['closed'], ['ERR_ASGI_CONTENT_LENGTH']])
  })

  test('close() is called once after a whole body, and once after an error', async () => {
    expect((await ask('/closes')).text).toBe('ab')
    await expect(ask('/closesAfterError')).rejects.toThrow()
    await expect.poll(() => [log, codes()]).toEqual([['closed', 'closed'], ['ERR_ASGI_WSGI']])
  })

  test('an error in close() is logged and leaves the response whole', async () => {
    expect((await ask('/closeThrows')).text).toBe('whole')
    await expect.poll(() => errors).toMatchObject([{ message: 'in close' }])
  })

  test.each(['/flood', '/idles', '/silent'])(
    'a client that leaves %s closes it, with no error',
    async (path) => {
      const connection = await get(path)
      await connection.until(/200 OK/)
      connection.socket.destroy()
      await expect.poll(() => log).toEqual(['closed'])
      expect([(await ask('/hello')).status, errors]).toEqual([201, []])
    },
  )

  test("a stalled client stops the iteration, and its leaving runs the generator's finally", async () => {
    const { socket } = await get('/counted')
    socket.pause()
    await expect.poll(() => log.length).toBeGreaterThan(0)
    for (let before = 0; before !== log.length; await sleep(100)) before = log.length
    expect(log.length).toBeLessThan(1024)
    socket.destroy()
    await expect.poll(() => log.at(-1)).toBe('finally')
  })

  test('a send that throws stops the producer, is reported and frees the thread', async () => {
    await expect(ask('/failing/flood')).rejects.toThrow()
    await expect.poll(() => [log, errors]).toMatchObject([['closed'], [{ message: 'in middleware' }]])
    expect((await ask('/hello')).status).toBe(201)
  })

  test("wsgi.file_wrapper sends from the file's position to its end or to Content-Length", async () => {
    const headers = { 'x-file': join(temporaryFolder(), 'digits') }
    writeFileSync(headers['x-file'], '0123456789')
    expect((await ask('/file', { headers })).text).toBe('0123456789')
    expect((await ask('/file?handle', { headers })).text).toBe('23456')
    expect([(await ask('/hello')).status, errors]).toEqual([201, []])
  })

  test('wsgi.errors reaches onStderr', async () => {
    await ask('/errors')
    expect(log).toEqual(['one\ntwo\n'])
  })

  test('a websocket is denied with 404', async () => {
    await expect(openSocket(server.url.replace('http', 'ws'))).rejects.toMatchObject({ status: 404 })
  })
})

test('the query keeps bytes that are not ASCII, and the mount point has an empty PATH_INFO', async () => {
  let seen
  const app = fromWsgi((environ, startResponse) => {
    seen = environ
    startResponse('204 No Content', [])
    return []
  })
  const { url } = await served(
    router([
      mount('/app', (scope, receive, send) => app({ ...scope, query_string: '\xe4\xb8\xad' }, receive, send)),
    ]),
  )
  await request(`${url}/app`)
  expect(seen).toMatchObject({
    QUERY_STRING: '\xe4\xb8\xad',
    PATH_INFO: '',
    'asgi.scope': { root_path: '/app' },
  })
})

test('write() in the serving thread cannot run ahead of the client without bound', async () => {
  const { url, errors } = await served(fromWsgi(callable, { maxWriteBytes: 1_000_000, onStderr() {} }))
  await expect(request(`${url}/writeForever`)).rejects.toThrow()
  expect(errors).toMatchObject([
    { code: 'ERR_ASGI_WSGI', message: expect.stringContaining('ahead of the client') },
  ])
})

test('any mix of reads gives the body once, and a line never runs past a line feed', () => {
  const lines = fc.array(fc.oneof(fc.nat(5), fc.nat(150_000)), { maxLength: 6 })
  const reads = fc.array(fc.tuple(fc.constantFrom('read', 'readline'), fc.option(fc.nat(100_000))))
  fc.assert(
    fc.property(lines, reads, (lengths, steps) => {
      const body = Buffer.from(lengths.map((length, i) => String(i).repeat(length)).join('\n'))
      const input = new SpoolInput(body, body.length)
      let position = 0
      for (const [method, size] of [...steps, ['read', null]]) {
        const rest = body.subarray(position, size === null ? undefined : position + size)
        const expected = rest.subarray(0, (method === 'readline' && rest.indexOf('\n') + 1) || undefined)
        expect(input[method](size).equals(expected)).toBe(true)
        position += expected.length
      }
    }),
    { seed: 1 },
  )
})

test('a wrong argument is refused at once', () => {
  expect(() => fromWsgi(express())).toThrow(/fromNode/)
  expect(() => fromWsgi(undefined)).toThrow(/URL of a module/)
  expect(() => fromWsgi('app.js', { threads: 0 })).toThrow(/threads/)
  expect(() => fromWsgi(callable, { onStderr: true })).toThrow(/onStderr/)
})
