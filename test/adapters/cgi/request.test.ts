import { createHash } from 'node:crypto'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { fromCgi, mount, router } from 'asgi-bridge'
import { expect, onTestFinished, test, vi } from 'vitest'
import { openSocket, rawConnection } from '../../support/clients.js'
import { folderWith, HEAD, loggedError, PRINT_ENV, shellScript, site, variablesOf } from './scripts.js'

const CHUNKED = { 'transfer-encoding': 'chunked' }
const envScript = (options) => shellScript(`${HEAD}; env`, options)

async function mounted(prefix) {
  const script = join(folderWith({ 'env.cgi': PRINT_ENV }), 'env.cgi')
  return site(router([mount(prefix, fromCgi({ script }))]))
}

test('a program gets the variables of RFC 3875', async () => {
  const { get, port, root } = await envScript()
  const headers = { 'content-type': 'text/csv', authorization: 'Basic YTpi' }
  expect(variablesOf(await get('/a%20b?x=%2F', { method: 'PUT', headers, body: 'abc' }))).toMatchObject({
    GATEWAY_INTERFACE: 'CGI/1.1',
    REQUEST_METHOD: 'PUT',
    REQUEST_URI: '/a%20b?x=%2F',
    PATH_INFO: '/a b',
    QUERY_STRING: 'x=%2F',
    CONTENT_TYPE: 'text/csv',
    CONTENT_LENGTH: '3',
    REMOTE_ADDR: '127.0.0.1',
    SERVER_NAME: '127.0.0.1',
    SERVER_PORT: String(port),
    SERVER_PROTOCOL: 'HTTP/1.1',
    SCRIPT_FILENAME: join(root, 'run.cgi'),
    HTTP_AUTHORIZATION: 'Basic YTpi',
    PWD: root,
  })
})

test.each([
  ['/', '/a/b', '', '/a/b'],
  ['/app', '/app/x', '/app', '/x'],
  ['/app/', '/app/x', '/app', '/x'],
  ['/app', '/app', '/app', ''],
  ['/app', '/app/', '/app', '/'],
  ['/app', '/app/app//x', '/app', '/app//x'],
  ['/é', '/%C3%A9/%E4%B8%AD', '/é', '/中'],
])('mounted at %s, one script splits %s into "%s" and "%s"', async (prefix, path, SCRIPT_NAME, PATH_INFO) => {
  const { get } = await mounted(prefix)
  expect(variablesOf(await get(path))).toMatchObject({ SCRIPT_NAME, PATH_INFO })
})

test('bytes that are no UTF-8 become U+FFFD, and REQUEST_URI keeps them', async () => {
  const { get } = await envScript()
  const headers = { 'x-utf8': 'caf\xc3\xa9', 'x-latin1': 'caf\xe9' }
  expect(variablesOf(await get('/caf%E9', { headers }))).toMatchObject({
    HTTP_X_UTF8: 'café',
    HTTP_X_LATIN1: 'caf\ufffd',
    PATH_INFO: '/caf\ufffd',
    REQUEST_URI: '/caf%E9',
  })
})

test('a header sets only its own HTTP_ variable, and Proxy sets none', async () => {
  const { port } = await envScript()
  const headers = 'Proxy: h:1\r\nX-User: a\r\nX_User: b\r\nScript-Name: /x\r\nCookie: a=1\r\nCookie: b=2\r\n'
  const { closed } = await rawConnection(port, `GET / HTTP/1.0\r\n${headers}\r\n`)
  const variables = variablesOf({ text: await closed })
  expect(variables).toMatchObject({ HTTP_X_USER: 'a', SCRIPT_NAME: '', HTTP_COOKIE: 'a=1; b=2' })
  expect(variables).not.toHaveProperty('HTTP_PROXY')
})

test('of our own environment, a program gets only PATH', async () => {
  vi.stubEnv('DATABASE_PASSWORD', 'secret')
  onTestFinished(() => vi.unstubAllEnvs())
  const variables = variablesOf(await (await envScript()).get())
  expect(variables.PATH).toBe(process.env.PATH)
  for (const name of ['DATABASE_PASSWORD', 'HOME', 'CONTENT_LENGTH'])
    expect(variables).not.toHaveProperty(name)
})

test('env adds, replaces and removes variables, and may depend on the request', async () => {
  const env = (scope) => ({ REMOTE_USER: `zoë${scope.path}`, SERVER_NAME: 'a', HTTP_HOST: undefined })
  const variables = variablesOf(await (await envScript({ env })).get('/1'))
  expect(variables).toMatchObject({ REMOTE_USER: 'zoë/1', SERVER_NAME: 'a' })
  expect(variables).not.toHaveProperty('HTTP_HOST')
})

test('a query never becomes arguments, and args pass through no shell', async () => {
  const { get } = await shellScript(`${HEAD}; printf '[%s]' "$@"`, { args: ['a b', '$(id)'] })
  expect((await get('/?-s+word')).text).toBe('[a b][$(id)]')
})

test('cwd sets the working folder', async () => {
  const cwd = folderWith({})
  expect(variablesOf(await (await envScript({ cwd })).get()).PWD).toBe(cwd)
})

test.each(['/a%00.txt', '/../x', '/a/%2e%2e', '/..%2fx', '/a%5c..%5cx'])(
  '%s is a 400, and nothing runs',
  async (path) => {
    const { get, root } = await shellScript(`touch ran; ${HEAD}`)
    expect([(await get(path)).status, existsSync(join(root, 'ran'))]).toEqual([400, false])
  },
)

test.each([0, 5, 3_000_000])('a chunked body of %i bytes is measured first', async (size) => {
  const { get } = await shellScript(`${HEAD}; echo "$CONTENT_LENGTH/$HTTP_TRANSFER_ENCODING"; cat`)
  const body = createHash('shake128', { outputLength: size }).digest()
  const { bytes } = await get('/', { method: 'PUT', headers: CHUNKED, body })
  expect(bytes.equals(Buffer.concat([Buffer.from(`${size}/\n`), body]))).toBe(true)
})

test('a chunked body past the limit is a 413, and nothing runs', async () => {
  const server = await shellScript(`touch ran; ${HEAD}`, { spoolMemoryBytes: 10, maxSpoolBytes: 100_000 })
  const { status } = await server.get('/', { method: 'POST', headers: CHUNKED, body: Buffer.alloc(100_001) })
  expect([status, existsSync(join(server.root, 'ran'))]).toEqual([413, false])
  expect((await loggedError(server)).code).toBe('ERR_ASGI_SPOOL_TOO_LARGE')
})

test('a body of known length reaches the program before it ends', async () => {
  const { port } = await shellScript(`${HEAD}; cat`)
  const client = await rawConnection(port, 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nfirst')
  await client.until(/first/)
  client.write('last')
  expect(await client.until(/\r\n0\r\n\r\n$/)).toContain('last')
})

test('an upload waits for a program that is not reading', async () => {
  const { port } = await shellScript(`${HEAD}; sleep 600`)
  const client = await rawConnection(port, 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 64000000\r\n\r\n')
  await client.until(/200 OK/)
  let taken = 0
  const write = () => client.socket.write(Buffer.alloc(1_000_000), () => ++taken < 64 && write())
  write()
  // That nothing more happens has no event to wait for.
  for (let before; before !== taken; await new Promise((resolve) => setTimeout(resolve, 200))) before = taken
  expect(taken).toBeLessThan(32)
})

test('a program that has answered still gets its whole input', async () => {
  const { port, written } = await shellScript("printf 'Status: 204\\n\\n'; wc -c > size")
  const client = await rawConnection(port, 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 500000\r\n\r\n')
  await client.until(/204/)
  client.write('x'.repeat(500_000))
  expect(await written('size')).toBe('500000')
})

test('a websocket is denied with 404', async () => {
  await expect(openSocket((await envScript()).wsUrl)).rejects.toMatchObject({ status: 404 })
})

test.each([
  [undefined, /but got neither/],
  [{ script: 'a', root: '.' }, /but got both/],
  [{ root: 'no-such-folder' }, /root must be a folder that exists/],
  [{ root: '.', interpreter: 'perl' }, /takes interpreters/],
  [{ root: '.', interpreters: { '*.pl': 'perl' } }, /an extension/],
  [{ script: 'a', interpreter: [] }, /An interpreter must be/],
  [{ script: 'a', args: '-x' }, /args must be an array/],
  [{ script: 'a', env: { PORT: 80 } }, /env.PORT must be a string/],
  [{ script: 'a', env: { 'A=B': '' } }, /A name in env/],
  [{ script: 'a', timeout: '5s' }, /timeout must be a number/],
])('the options %j are refused at once', (options, message) => {
  expect(() => fromCgi(options)).toThrow(message)
})
