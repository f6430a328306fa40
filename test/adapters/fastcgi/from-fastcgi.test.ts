import { once } from 'node:events'
import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fromFastCgi, mount, router } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { reply, signal } from '../../support/apps.js'
import { rawConnection } from '../../support/clients.js'
import { temporaryFolder } from '../../support/processes.js'
import { folderWith, loggedError, site } from '../cgi/scripts.js'
import { end, responder, stderr, stdout } from './responder.js'

const HEAD = stdout('Content-Type: text/plain\r\n\r\n')
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const paramsOf = ({ text }) => JSON.parse(text)

async function backed(answer, options) {
  const { address, sockets } = await responder(answer)
  return { sockets, ...(await site(fromFastCgi({ address, script: '/srv/app.php', ...options }))) }
}

async function expectAllClosed({ sockets }) {
  await expect.poll(() => sockets.map(({ destroyed }) => destroyed)).toEqual([true])
}

describe('in a root', () => {
  async function blog(options) {
    const names = ['index.php', 'app.php', 'é.PHP', 'admin/index.php', 'v.php/a.php', 'up.jpg', 'app.php.bak']
    const base = folderWith(
      Object.fromEntries([...names.map((name) => [`www/${name}`, '']), ['out.php', '']]),
    )
    const root = join(base, 'www')
    symlinkSync(join(base, 'out.php'), join(root, 'link.php'))
    symlinkSync(join(root, 'app.php'), join(root, 'source.txt'))
    const { address, sockets } = await responder()
    return {
      root,
      sockets,
      ...(await site(router([mount('/blog', fromFastCgi({ address, root, ...options }))]))),
    }
  }

  test.each([
    ['', undefined, '/index.php', ''],
    ['/', undefined, '/index.php', ''],
    ['/app.php/a/b.php', undefined, '/app.php', '/a/b.php'],
    ['/admin/', undefined, '/admin/index.php', ''],
    ['/v.php/a.php', undefined, '/v.php/a.php', ''],
    ['/%C3%A9.PHP/%FF', undefined, '/\xc3\xa9.PHP', '/\xff'],
    ['/', 'app.php', '/app.php', ''],
    ['/posts/1', 'app.php', '/app.php', '/posts/1'],
    ['/up.jpg/x.php', 'app.php', '/app.php', '/up.jpg/x.php'],
    ['/link.php', 'app.php', '/app.php', '/link.php'],
    ['/admin/', 'app.php', '/admin/index.php', ''],
  ])('"%s" with the index %s runs %s with PATH_INFO "%s"', async (path, index, name, PATH_INFO) => {
    const { get, root } = await blog({ index })
    expect(paramsOf(await get(`/blog${path}?q`))).toMatchObject({
      SCRIPT_NAME: `/blog${name}`,
      SCRIPT_FILENAME: root + name,
      DOCUMENT_ROOT: root,
      REQUEST_URI: `/blog${path}?q`,
      PATH_INFO,
    })
  })

  test.each([
    ['/up.jpg%00.php', 400],
    ['/../out.php', 400],
    ['/none.php', 404],
    ['/up.jpg/x.php', 404],
    ['/link.php', 404],
    ['/app.php.bak', 404],
    ['/source.txt', 404],
    ['/admin%2Findex.php', 404],
    ['/admin', 308],
    ['/up.jpg', 200],
  ])('%s is a %i that never reaches the server', async (path, status) => {
    const { get, sockets } = await blog({ files: (_scope, _receive, send) => reply(send, 'a file') })
    expect([(await get(`/blog${path}`)).status, sockets]).toEqual([status, []])
  })

  test('remoteRoot names the script as the server sees it', async () => {
    const { get } = await blog({ remoteRoot: '/var/www' })
    expect(paramsOf(await get('/blog/app.php'))).toMatchObject({
      SCRIPT_FILENAME: '/var/www/app.php',
      DOCUMENT_ROOT: '/var/www',
    })
  })
})

test('a fixed script gets the whole path as PATH_INFO', async () => {
  const { get } = await backed(undefined, { env: { APP_NAME: 'é' } })
  expect(paramsOf(await get('/a/b'))).toMatchObject({
    SCRIPT_FILENAME: '/srv/app.php',
    SCRIPT_NAME: '',
    PATH_INFO: '/a/b',
    APP_NAME: '\xc3\xa9',
  })
})

test('a header sets only its own HTTP_ variable, and Proxy sets none', async () => {
  const headers = { proxy: 'h:1', 'php-value': 'a', php_admin_value: 'b', 'x.a': 'c' }
  const names = Object.keys(paramsOf(await (await backed()).get('/', { headers })))
  expect(names.filter((name) => /PROXY|PHP|X.A/.test(name))).toEqual(['HTTP_PHP_VALUE'])
})

test.each(['', 'unix:', 'unix://'])('a unix socket may be written as %s/path', async (prefix) => {
  const { address } = await responder(undefined, join(temporaryFolder(), 'fpm'))
  const { get } = await site(fromFastCgi({ address: prefix + address, script: '/a.php' }))
  expect((await get()).status).toBe(200)
})

test.each([{}, { 'transfer-encoding': 'chunked' }])(
  'a body sent with %j has its true length',
  async (headers) => {
    const params = paramsOf(
      await (await backed()).get('/', { method: 'PUT', headers, body: Buffer.alloc(2e6) }),
    )
    expect([params.CONTENT_LENGTH, params.size, params.HTTP_TRANSFER_ENCODING]).toEqual([
      '2000000',
      2e6,
      undefined,
    ])
  },
)

test('a chunked body past the limit is a 413 that never reaches the server', async () => {
  const { get, sockets } = await backed(undefined, { maxSpoolBytes: 3 })
  const { status } = await get('/', {
    method: 'PUT',
    headers: { 'transfer-encoding': 'chunked' },
    body: 'four',
  })
  expect([status, sockets]).toEqual([413, []])
})

test('stdout and stderr may interleave, and END_REQUEST ends the response and the connection', async () => {
  const lines = []
  const records = [
    stdout('X-A: ', 3),
    stderr('war'),
    stdout('1\r\n\r\nbo'),
    stderr('ning', 4),
    stdout('dy'),
    end(),
  ]
  const server = await backed(({ socket }) => socket.write(Buffer.concat(records)), {
    onStderr: (line) => lines.push(line),
  })
  expect(await server.get()).toMatchObject({ status: 200, headers: { 'x-a': '1' }, text: 'body' })
  expect(lines).toEqual(['warning'])
  await expectAllClosed(server)
})

test.each([
  ['closes at once', [], 502, /closed the connection/],
  ['speaks HTTP', [Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n')], 502, /use fromProxy/],
  ['sends no output', [end()], 502, /no output/],
  ['sends a bad head', [stdout('nonsense\n'), end()], 502, /no valid head/],
  ['knows no such role', [end(3)], 502, /protocol status 3/],
  ['is overloaded', [end(2)], 503, /overloaded/],
])('a server that %s is answered for, and the log says why', async (_, records, status, message) => {
  const server = await backed(({ socket }) => socket.end(Buffer.concat(records)))
  expect((await server.get()).status).toBe(status)
  expect((await loggedError(server)).message).toMatch(message)
  await expectAllClosed(server)
})

test('a server that is not there is a 502', async () => {
  const server = await site(fromFastCgi({ address: join(temporaryFolder(), 'none.sock'), script: '/a.php' }))
  expect((await server.get('/', { method: 'POST', body: 'unread' })).status).toBe(502)
  expect((await loggedError(server)).message).toMatch(/none.sock.*Check that it is running/)
})

test('a server that dies after the head cuts the response', async () => {
  const server = await backed(({ socket }) => socket.end(Buffer.concat([HEAD, stdout('part')])))
  await expect(server.get()).rejects.toThrow()
  expect((await loggedError(server)).code).toBe('ERR_ASGI_UPSTREAM')
})

test('a silent server is a 504, and its connection is closed', async () => {
  const server = await backed(() => {}, { timeout: 200 })
  expect((await server.get()).status).toBe(504)
  expect((await loggedError(server)).code).toBe('ERR_ASGI_UPSTREAM_TIMEOUT')
  await expectAllClosed(server)
})

test.each([
  ['before', ''],
  ['after', HEAD],
])('a client that leaves %s the head closes the connection', async (_, output) => {
  const asked = signal()
  const server = await backed(({ socket }) => socket.write(output, asked.resolve))
  const client = await rawConnection(server.port, GET)
  await (output ? client.until(/200 OK/) : asked)
  client.socket.destroy()
  await expectAllClosed(server)
  expect(server.errors).toEqual([])
})

test('a stalled client stops the server, which goes on when it reads', async () => {
  const piece = stdout(Buffer.alloc(65_535))
  let sent = 0
  const { url } = await backed(async ({ socket }) => {
    for (socket.write(HEAD); sent < 1000; sent++) if (!socket.write(piece)) await once(socket, 'drain')
    socket.write(end())
  })
  const response = await fetch(url)
  // That nothing more happens has no event to wait for.
  for (let before; before !== sent; await new Promise((resolve) => setTimeout(resolve, 200))) before = sent
  expect(sent).toBeLessThan(700)
  expect((await response.arrayBuffer()).byteLength).toBe(65_535_000)
})

test.each([
  [{ script: 'a' }, /address must be/],
  [{ script: 'a', address: 'localhost' }, /address must be/],
  [{ script: 'a', address: 'http://localhost:9000' }, /address must be/],
  [{ address: 'a:1' }, /but got neither/],
  [{ address: 'a:1', script: 'a', index: 'index.php' }, /needs root/],
  [{ address: 'a:1', root: '.', index: '../index.php' }, /relative to root/],
  [{ address: 'a:1', root: '.', index: 'none.php' }, /that exists/],
  [{ address: 'a:1', root: '.', index: 'index.html' }, /\.php file/],
])('the options %j are refused at once', (options, message) => {
  expect(() => fromFastCgi(options)).toThrow(message)
})
