import { fromCgi, mount, router } from 'asgi-bridge'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { folderWith, HEAD, loggedError, PRINT_ENV, sh, shellScript, site, variablesOf } from './scripts.js'

const printing = (output, options) => shellScript(`printf '${output}'`, options)

test.each([
  ['LF', 'Content-Type: text/plain\\nX-A: 1\\n\\nbody\\n\\n'],
  ['CRLF', 'Content-Type: text/plain\\r\\nX-A: 1\\r\\n\\r\\nbody\\n\\n'],
  ['mixed line ends', 'content-type:text/plain\\r\\nX-A: \\t1 \\n\\r\\nbody\\n\\n'],
  ['a byte-order mark', '\\357\\273\\277Content-Type: text/plain\\nX-A: 1\\n\\nbody\\n\\n'],
  ['a repeated field', 'Content-Type: text/plain\\nContent-Type: text/plain\\nX-A: 1\\n\\nbody\\n\\n'],
])('a document with %s is a 200', async (_, output) => {
  expect(await (await printing(output)).get()).toMatchObject({
    status: 200,
    headers: { 'content-type': 'text/plain', 'x-a': '1' },
    text: 'body\n\n',
  })
})

test('the status, its reason, cookies and the bytes and spelling of headers are kept', async () => {
  const { get } = await printing(
    'Status: 404 Gone Away\\nSet-Cookie: a=1\\nSet-Cookie: b=2\\nX-ID: voilà\\n\\n',
  )
  const { status, reason, headers, rawHeaders } = await get()
  expect([status, reason, headers['set-cookie']]).toEqual([404, 'Gone Away', ['a=1', 'b=2']])
  expect(rawHeaders).toEqual(expect.arrayContaining(['X-ID', 'voil\xc3\xa0']))
  expect(headers).not.toHaveProperty('status')
  expect(headers).not.toHaveProperty('content-type')
})

test('fields of the connection are dropped', async () => {
  const { get } = await printing(
    'Status: 200\\nTransfer-Encoding: chunked\\nConnection: x-a\\nX-A: 1\\n\\nplain',
  )
  const { text, headers } = await get()
  expect([text, headers['x-a']]).toEqual(['plain', undefined])
})

test.each([
  ['Location: https://example.com/a\\n\\n', 302, 'https://example.com/a', ''],
  ['Location: //example.com/a\\n\\n', 302, '//example.com/a', ''],
  ['Location: /a\\nSet-Cookie: a=1\\n\\n', 302, '/a', ''],
  ['Status: 301\\nLocation: /a\\nContent-Type: text/plain\\n\\nmoved', 301, '/a', 'moved'],
])('%s redirects the client', async (output, status, location, text) => {
  expect(await (await printing(output)).get()).toMatchObject({ status, headers: { location }, text })
})

describe('a local redirect', () => {
  function redirecting(options) {
    const root = folderWith({ 'go.cgi': sh('printf "Location: $QUERY_STRING\\n\\n"'), 'env.cgi': PRINT_ENV })
    return site(router([mount('/bin', fromCgi({ root, ...options }))]))
  }

  test('runs the script that it names, as a GET with no body', async () => {
    const { get, errors } = await redirecting({ maxPrograms: 1 })
    const post = { method: 'POST', headers: { 'content-type': 'text/plain' }, body: 'x'.repeat(500_000) }
    const variables = variablesOf(await get('/bin/go.cgi?/bin/env.cgi/a?b=1', post))
    expect(variables).toMatchObject({
      REQUEST_METHOD: 'GET',
      SCRIPT_NAME: '/bin/env.cgi',
      PATH_INFO: '/a',
      QUERY_STRING: 'b=1',
    })
    expect([variables.CONTENT_LENGTH, variables.CONTENT_TYPE, errors]).toEqual([undefined, undefined, []])
  })

  test.each(['/env.cgi', '/bin/none', '/bin/../bin/env.cgi'])(
    'to %s is left to the client',
    async (location) => {
      const { get } = await redirecting()
      expect(await get(`/bin/go.cgi?${location}`)).toMatchObject({ status: 302, headers: { location } })
    },
  )

  test('is left to the client when maxRedirects is 0', async () => {
    const { get } = await redirecting({ maxRedirects: 0 })
    expect((await get('/bin/go.cgi?/bin/env.cgi')).status).toBe(302)
  })

  test('that loops is a 502', async () => {
    const server = await printing('Location: /again\\n\\n')
    expect((await server.get()).status).toBe(502)
    expect((await loggedError(server)).code).toBe('ERR_ASGI_CGI_REDIRECT_LOOP')
  })
})

describe('a script that writes a whole HTTP response', () => {
  const CHUNKED = 'HTTP/1.1 200 OK\\r\\nTransfer-Encoding: chunked\\r\\n\\r\\n'

  test('sets the status by its status line, after any interim one', async () => {
    const { get } = await printing('HTTP/1.1 100 Continue\\n\\nHTTP/1.0 201 Made\\r\\nX-A: 1\\r\\n\\r\\nbody')
    expect(await get()).toMatchObject({ status: 201, reason: 'Made', headers: { 'x-a': '1' }, text: 'body' })
  })

  test('may frame its body in chunks', async () => {
    const { get, errors } = await printing(`${CHUNKED}3\\r\\none\\r\\n4\\r\\n two\\r\\n0\\r\\n\\r\\n`)
    expect([(await get()).text, errors]).toEqual(['one two', []])
  })

  test.each(['3\\r\\none\\r\\n', 'not framed'])('is cut if its chunks are %s', async (body) => {
    const server = await printing(CHUNKED + body)
    await expect(server.get()).rejects.toThrow()
    expect((await loggedError(server)).code).toBe('ERR_ASGI_UPSTREAM')
  })
})

test.each([
  ['exit 3', /exited with code 3 with no output/],
  ['echo Hello there', /"Hello there" is not of the form/],
  ['echo Content-Type: text/plain', /before the blank line/],
  ["printf 'Status: 200\\r\\rbody'", /CR alone/],
  ['echo Status: fine; echo', /its status is "fine"/],
  ['echo Status: 101; echo', /its status is "101"/],
  ['echo Status : 200; echo', /not of the form/],
  ['echo Status: 200; echo " folded: 1"; echo', /not of the form/],
  ['echo Content-Length: 1; echo Content-Length: 2; echo', /both "1" and "2"/],
  ['echo Status: 200; echo Content-Length: many; echo', /Content-Length is "many"/],
  ["printf 'Status: 200\\nX-A: 1\\rX-B: 2\\n\\n'", /control character/],
  ["printf '\\377\\376S\\0\\n\\0'", /UTF-16/],
  ['while :; do echo X-Endless: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa; done', /longer than 65536 bytes/],
])('the output of `%s` is a 502, and the log says why', async (commands, message) => {
  const server = await shellScript(commands)
  expect(await server.get()).toMatchObject({ status: 502, text: 'Bad Gateway' })
  expect(await loggedError(server)).toMatchObject({
    code: 'ERR_ASGI_CGI_HEAD',
    message: expect.stringMatching(message),
  })
})

test('an exit code does not spoil a response', async () => {
  const { get, errors } = await shellScript(`${HEAD}; echo whole; exit 1`)
  expect([(await get()).text, errors]).toEqual(['whole\n', []])
})

test.each([
  [`${HEAD}; echo part; kill -KILL $$`, /killed by SIGKILL/],
  ["printf 'Status: 200\\nContent-Length: 300\\n\\neleven bytes'", /Content-Length is 300/],
])('the response of `%s` is cut', async (commands, message) => {
  const server = await shellScript(commands)
  await expect(server.get()).rejects.toThrow()
  expect((await loggedError(server)).message).toMatch(message)
})

test('the body of an answer to HEAD is dropped, and its length kept', async () => {
  const { get } = await printing('Status: 200\\nContent-Length: 4\\n\\nbody')
  expect(await get('/', { method: 'HEAD' })).toMatchObject({ headers: { 'content-length': '4' }, text: '' })
})

test('stderr goes to onStderr line by line, and never to the client', async () => {
  const lines = []
  const onStderr = (line, script, scope) => lines.push([line, script, scope.path])
  const { get, root } = await shellScript(`printf 'één\\r\\ntwo' >&2; ${HEAD}`, { onStderr })
  expect((await get('/a')).text).toBe('')
  await expect.poll(() => lines).toEqual(['één', 'two'].map((line) => [line, `${root}/run.cgi`, '/a']))
})

test('stderr without line ends is passed on in bounded pieces', async () => {
  const sizes = []
  const onStderr = (line) => sizes.push(line.length)
  await (await shellScript(`head -c 1000000 /dev/zero >&2; ${HEAD}`, { onStderr })).get()
  await expect.poll(() => sizes.reduce((sum, size) => sum + size, 0)).toBe(1_000_000)
  expect(Math.max(...sizes)).toBeLessThan(100_000)
})

test('by default stderr is logged, with control characters escaped', async () => {
  const log = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  await (await shellScript(`echo "$PATH_INFO" >&2; ${HEAD}`)).get('/%1b[2J%0d%25s')
  await expect.poll(() => log.mock.lastCall?.at(-1)).toBe('/\\u001b[2J\\r%s')
})
