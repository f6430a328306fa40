import { describe, expect, test } from 'vitest'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { NEWEST, OLDEST, project, servedPython, wsgiSource } from './pythons.js'

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`
const post = (path, length, extra = '') =>
  `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n${extra}\r\n`

describe.each([
  ['3.10', OLDEST],
  ['at its newest', NEWEST],
])('on Python %s', (_name, python) => {
  const start = (options) => servedPython('pep3333', { python, ...options })

  test('the environ holds bytes that are no UTF-8, and no header passes for another', async () => {
    const { url } = await start()
    const headers = { 'x-a': '\xff"\\', x_a: 'forged', cookie: ['a=1', 'b=2'], proxy: 'forged' }
    const environ = JSON.parse((await request(url, { path: '/variables/%FF%00%C3%A9?%FF', headers })).text)
    expect(environ).toMatchObject({
      SCRIPT_NAME: '',
      PATH_INFO: '/variables/\xff\0\xc3\xa9',
      QUERY_STRING: '%FF',
      HTTP_X_A: '\xff"\\',
      HTTP_COOKIE: 'a=1; b=2',
      'wsgi.version': [1, 0],
      'wsgi.url_scheme': 'http',
      'wsgi.multithread': true,
      'wsgi.multiprocess': false,
    })
    expect(Object.values(environ)).not.toContain('forged')
  })

  test('wsgi.input reads by size and by line, across the pieces in which the body comes', async () => {
    const { port } = await start()
    const client = await rawConnection(
      port,
      'POST /lines HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n',
    )
    for (const byte of 'abc\ndefgh\ni\nj\n\xff') client.write(`1\r\n${byte}\r\n`)
    client.write('0\r\n\r\n')
    const { parts } = JSON.parse(/{.*}/.exec(await client.until(/}/))[0])
    expect(parts).toEqual(['', 'ab', 'c\n', 'def', 'gh\n', 'i\n', 'j\n', '\xff', '', '', ''])
  })

  test('the head may come as late as the first bytes, and keeps its reason, spelling and bytes', async () => {
    const response = await request(`${(await start()).url}/late`)
    expect(response).toMatchObject({ status: 299, reason: 'Caf\xe9', bytes: Buffer.of(255, 0) })
    expect(response.rawHeaders.slice(0, 2)).toEqual(['X-Odd-CASE', '\xff'])
  })

  test('what the app prints goes to the log, and its children cannot reach the channel', async () => {
    const { json, lines, errors } = await start()
    const pid = await json('/pid')
    expect(await json('/noisy')).toBe('')
    await expect.poll(() => lines.length).toBe(4)
    expect(lines).toEqual(expect.arrayContaining(['to stdout é \\udcff', 'to wsgi.errors', 'from a child']))
    expect([await json('/pid'), errors]).toEqual([pid, []])
  })

  test('the app can open /dev/stdout and /dev/stderr, as a logging setup for containers does', async () => {
    const { status, lines } = await start()
    expect(await status('/devices')).toBe(200)
    await expect.poll(() => lines.toSorted()).toEqual(['to /dev/stderr', 'to /dev/stdout'])
  })

  test("a daemon's second fork keeps the files and signal handlers of its first", async () => {
    expect(await (await start()).json('/daemon')).toBe('kept')
  })

  test('the app can use multiprocessing', async () => {
    const { json, errors } = await start()
    const pid = await json('/pid')
    for (const method of ['fork', 'spawn', 'forkserver']) expect(await json(`/pool?${method}`)).toBe(4)
    expect([await json('/pid'), errors]).toEqual([pid, []])
  })
})

const start = (options) => servedPython('pep3333', options)

test('wsgiref.validate accepts the environ of every form of request', async () => {
  const { port, errors } = await servedPython('conformance_wsgi')
  for (const head of [
    'GET /text HTTP/1.0\r\n\r\n',
    get('http://other.example/text?'),
    get('/text/%FF/../%2F'),
    'POST /echo HTTP/1.1\r\nHost: [::1]:8\r\nContent-Type: a/b\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
  ]) {
    expect(await (await rawConnection(port, head)).until(/\r\n/)).toMatch(/^HTTP\/1.1 200/)
  }
  expect(errors).toEqual([])
})

test('wsgiref.validate accepts the environ of OPTIONS *', async () => {
  const source = `${wsgiSource()}\nfrom wsgiref.validate import validator\napplication = validator(application)`
  const { url } = await servedPython('app', { cwd: project({ 'app.py': source }) })
  expect((await request(url, { method: 'OPTIONS', path: '*' })).text).toBe('ok')
})

test('write() comes before the iterable, and a list of one item gets its length', async () => {
  const { url, text } = await start()
  expect(await text('/written')).toBe('one two three')
  for (const method of ['GET', 'HEAD']) {
    const { headers } = await request(`${url}/breach?start('200%20OK',[])and[bytes(300000)]`, { method })
    expect(headers['content-length']).toBe('300000')
  }
})

test('exc_info replaces a head that has not gone out, and is raised again after it', async () => {
  const { url, errors } = await start()
  const { status, headers, text } = await request(`${url}/recover`)
  expect([status, headers['x-first'], text, errors]).toEqual([503, undefined, 'sorry', []])
  await expect(request(`${url}/recover?sent`)).rejects.toThrow()
  expect(errors[0].message).toMatch(/^KeyError: 'the first error'/)
})

test('a breach of PEP 3333 is a 500 whose error names the rule', async () => {
  const { status, errors } = await start()
  for (const [code, problem] of [
    ['start(200, [])', /status must be a str/],
    ["start('200 OK\\r\\nX: 1', [])", /status must be a str/],
    ["start('200 OK', [('a b', '')])", /name must be a str without spaces/],
    ["start('200 OK', [('a', 1)])", /value of a must be a latin-1 str/],
    ["start('200 OK', [('a', '\\u20ac')])", /value of a must be a latin-1 str/],
    ["start('200 OK', [('a', 'b\\n')])", /without control characters/],
    ["start('200 OK', [('Connection', 'close')])", /hop-by-hop/],
    ["start('200 OK', [('Content-Length', '-1')])", /one whole number/],
    ["start('200 OK', []) and start('200 OK', [])", /second call needs exc_info/],
    ["start('200 OK', []) and ['text']", /made of bytes, but got str/],
    ["start('200 OK', []) and b'bare'", /made of bytes, but got int/],
    ["start('200 OK', []) and None", /not iterable/],
    ["[b'no head']", /must call start_response/],
    ['[]', /must call start_response/],
  ]) {
    expect([code, await status(`/breach?${encodeURIComponent(code)}`)]).toEqual([code, 500])
    expect(errors.pop().message).toMatch(problem)
  }
})

test('bytes past the Content-Length are dropped and reported', async () => {
  const { text, errors } = await start()
  expect(await text("/breach?start('200 OK',[('Content-Length','2')])and[b'abcd']")).toBe('ab')
  await expect.poll(() => errors[0]?.message).toMatch(/2 bytes were dropped/)
})

test('close() is called once on every exit', async () => {
  const { url, port, text, status, lines } = await start()
  expect([await text('/closing?whole'), await text('/closing?length')]).toEqual(['x', 'xx'])
  expect([await status('/closing?text'), await status('/closing?head', { method: 'HEAD' })]).toEqual([
    500, 200,
  ])
  await expect(request(`${url}/closing?error`)).rejects.toThrow()
  const client = await rawConnection(port, get('/closing?left'))
  await client.until(/x/)
  client.socket.resetAndDestroy()
  const kinds = ['error', 'head', 'left', 'length', 'text', 'whole']
  await expect.poll(() => lines.toSorted()).toEqual(kinds.map((kind) => `closed ${kind}`))
})

test('a read after the response does not wait for a body that will not come', async () => {
  const { port, lines } = await start()
  await rawConnection(port, post('/reads_in_close', 10))
  await expect.poll(() => lines).toEqual(['no more body'])
})

test('wsgi.file_wrapper sends from the position to the end or the length, and closes the file', async () => {
  const { text, lines, errors } = await start()
  expect([await text('/wrapped'), await text('/wrapped?4')]).toEqual([
    '0123456789'.repeat(20_000).slice(3),
    '3456',
  ])
  await expect.poll(() => lines.filter((line) => line === 'closed file').length).toBeGreaterThanOrEqual(2)
  expect(errors).toEqual([])
})

test('wsgi.file_wrapper needs only read(), as a member of a streamed tar file cannot say whether it seeks', async () => {
  expect(await (await start()).text('/untarred')).toBe('member')
})

test('100 Continue is sent when the app reads, and only then', async () => {
  const { port } = await start()
  const refused = await rawConnection(port, post('/pid', 3, 'Expect: 100-continue\r\n'))
  expect(await refused.until(/\r\n/)).toMatch(/^HTTP\/1.1 200/)
  const asked = await rawConnection(port, post('/count', 3, 'Expect: 100-continue\r\n'))
  await asked.until(/^HTTP\/1.1 100/)
  asked.write('abc')
  expect(await asked.until(/\r\n\r\n\d/)).toMatch(/3$/)
})

test("an exception reaches onError with the app's traceback, in which a client starts no line", async () => {
  const { status, errors } = await start()
  expect([await status('/fail?a%0Aforged%1B[31m'), await status('/leave')]).toEqual([500, 500])
  const [{ code, message, traceback }, exit] = errors
  expect([code, exit.message]).toEqual(['ERR_ASGI_PYTHON', expect.stringMatching(/^SystemExit: 3/)])
  expect(traceback).toMatch(/^Traceback.*\n {2}File ".*pep3333.py", line \d+, in application\n.*in fail\n/s)
  expect(message).toMatch(/^ValueError: a\n {4}forged\\u001b\[31m\n {4}Traceback/)
})

test('a websocket is denied with 404', async () => {
  await expect(openSocket(`${(await start()).wsUrl}/pid`)).rejects.toMatchObject({ status: 404 })
})

describe('slow clients', () => {
  async function stall(port, lines, count) {
    const clients = []
    for (let i = 0; i < count; i++) {
      clients.push(await rawConnection(port, i % 2 ? post('/count', 10) : get('/large')))
      clients.at(-1).socket.pause()
      await expect.poll(() => lines.length).toBe(i + 1)
    }
    return () => clients.map(({ socket }) => socket.resetAndDestroy())
  }

  test('more of them than threads hold up no other, and their threads end with them', async () => {
    const { port, lines, json, errors } = await start({ threads: 2 })
    const leave = await stall(port, lines, 6)
    // Beside these there are the main thread and this request's.
    expect((await json('/thread')).count).toBe(8)
    leave()
    await expect.poll(async () => (await json('/thread')).count).toBe(3)
    expect(errors).toEqual([])
  })

  test('maxSlowClients bounds their threads', async () => {
    const { port, lines, status } = await start({ threads: 2, maxSlowClients: 1, timeout: 1000 })
    await stall(port, lines, 3)
    expect(await status('/pid')).toBe(504)
  })

  test('their time does not count towards timeout', async () => {
    const { port, errors } = await start({ timeout: 400 })
    const [up, down] = [
      await rawConnection(port, post('/count', 2)),
      await rawConnection(port, get('/large')),
    ]
    down.socket.pause()
    // That no time limit passes has no event to wait for.
    await new Promise((resolve) => setTimeout(resolve, 900))
    up.write('ab')
    expect(await up.until(/\r\n\r\n./)).toMatch(/^HTTP\/1.1 200.*2$/s)
    expect(errors).toEqual([])
  })

  test('with one thread, every request runs on the same one', async () => {
    const { json } = await start({ threads: 1 })
    const answers = await Promise.all(Array.from({ length: 20 }, () => json('/thread')))
    expect(new Set(answers.map(({ id }) => id)).size).toBe(1)
    expect(await json('/variables')).toMatchObject({ 'wsgi.multithread': false })
  })
})
