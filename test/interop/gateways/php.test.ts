import { createHash, randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fromCgi, fromFastCgi, mount, router } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { folderWith, loggedError, site } from '../../adapters/cgi/scripts.js'
import { runExample } from '../../support/processes.js'
import { phpFpm } from './php-fpm.js'

const SCRIPTS = {
  'index.php': 'echo json_encode($_SERVER);',
  'café au lait.php': 'echo json_encode($_SERVER);',
  'form.php': 'echo json_encode([$_GET, $_POST]);',
  'upload.php': '$f = $_FILES["file"]; echo json_encode([$_POST, $f["name"], sha1_file($f["tmp_name"])]);',
  'put.php': 'echo $_SERVER["CONTENT_LENGTH"], " ", sha1(file_get_contents("php://input"));',
  'session.php':
    'session_save_path(__DIR__); session_start(); setcookie("a", "1"); echo $_SESSION["n"] = ($_SESSION["n"] ?? 0) + 1;',
  'auth.php': `if (isset($_SERVER["PHP_AUTH_USER"])) echo $_SERVER["PHP_AUTH_USER"], "/", $_SERVER["PHP_AUTH_PW"];
    else header('WWW-Authenticate: Basic realm="shop"', true, 401);`,
  'redirect.php': 'header("Location: " . dirname($_SERVER["SCRIPT_NAME"]) . "/form.php?a=1");',
  'fatal.php': 'ini_set("log_errors", "1"); no_such_function();',
  'killed.php': 'while (ob_get_level()) ob_end_flush(); echo "part"; flush(); posix_kill(getmypid(), 9);',
  'endless.php': 'for (;;) echo str_repeat("x", 8192);',
  'finish.php':
    'echo "early"; fastcgi_finish_request(); while (!file_exists(__DIR__ . "/go")) usleep(20000); touch(__DIR__ . "/late.php");',
  'picture.jpg': 'echo "ran";',
}

const sha1 = (bytes) => createHash('sha1').update(bytes).digest('hex')
const throughFpm = (transport) => async (options) =>
  fromFastCgi({ address: await phpFpm(transport), ...options })

async function shop(adapter) {
  const root = folderWith(
    Object.fromEntries(Object.entries(SCRIPTS).map(([name, code]) => [name, `<?php ${code}`])),
  )
  const lines = []
  const server = await site(
    router([mount('/shop', await adapter({ root, onStderr: (line) => lines.push(line) }))]),
  )
  return { ...server, root, lines, ask: (path, init) => fetch(`${server.url}/shop${path}`, init) }
}

describe.each([
  ['php-fpm on TCP', throughFpm('tcp')],
  ['php-fpm on a unix socket', throughFpm('unix')],
  [
    'php-fpm on a kept connection',
    (options) => throughFpm('unix')({ ...options, keepAlive: { connections: 1 } }),
  ],
  ['php-cgi', (options) => fromCgi({ interpreters: { '.php': 'php-cgi' }, ...options })],
])('through %s', (_, adapter) => {
  test('PHP sees its script name and path', async () => {
    const { ask } = await shop(adapter)
    expect(await (await ask('/café au lait.php/thé/1?a=b')).json()).toMatchObject({
      SCRIPT_NAME: '/shop/café au lait.php',
      PATH_INFO: '/thé/1',
      PHP_SELF: '/shop/café au lait.php/thé/1',
      QUERY_STRING: 'a=b',
    })
    expect(await (await ask('/')).json()).toMatchObject({ SCRIPT_NAME: '/shop/index.php' })
  })

  test('PHP reads a form', async () => {
    const { ask } = await shop(adapter)
    const response = await ask('/form.php?page=2', {
      method: 'POST',
      body: new URLSearchParams({ name: 'Zoë &' }),
    })
    expect(await response.json()).toEqual([{ page: '2' }, { name: 'Zoë &' }])
  })

  test('PHP reads a multipart upload', async () => {
    const { ask } = await shop(adapter)
    const bytes = randomBytes(1_500_000)
    const body = new FormData()
    body.set('title', 'a')
    body.set('file', new Blob([bytes]), 'été.bin')
    const response = await ask('/upload.php', { method: 'POST', body })
    expect(await response.json()).toEqual([{ title: 'a' }, 'été.bin', sha1(bytes)])
  })

  test('PHP reads a chunked PUT', async () => {
    const { ask } = await shop(adapter)
    const bytes = randomBytes(5_000_000)
    const response = await ask('/put.php', {
      method: 'PUT',
      body: new Blob([bytes]).stream(),
      duplex: 'half',
    })
    expect(await response.text()).toBe(`5000000 ${sha1(bytes)}`)
  })

  test('PHP keeps a session', async () => {
    const { ask } = await shop(adapter)
    const first = await ask('/session.php')
    const cookies = first.headers.getSetCookie().map((cookie) => cookie.split(';')[0])
    const second = await ask('/session.php', { headers: { cookie: cookies.join('; ') } })
    expect([cookies.length, await first.text(), await second.text()]).toEqual([2, '1', '2'])
  })

  test('PHP asks for Basic auth, and gets it', async () => {
    const { ask } = await shop(adapter)
    const { status, headers } = await ask('/auth.php')
    expect([status, headers.get('www-authenticate')]).toEqual([401, 'Basic realm="shop"'])
    const response = await ask('/auth.php', { headers: { authorization: `Basic ${btoa('user:a:b')}` } })
    expect(await response.text()).toBe('user/a:b')
  })

  test('PHP redirects the client', async () => {
    const { get } = await shop(adapter)
    expect(await get('/shop/redirect.php')).toMatchObject({
      status: 302,
      headers: { location: '/shop/form.php?a=1' },
    })
  })

  test("a fatal error is PHP's own 500, and is logged", async () => {
    const { ask, lines } = await shop(adapter)
    expect((await ask('/fatal.php')).status).toBe(500)
    await expect.poll(() => lines.join()).toContain('no_such_function')
  })

  test('PHP dying in its body cuts the response', async () => {
    const server = await shop(adapter)
    await expect(server.get('/shop/killed.php')).rejects.toThrow()
    expect((await loggedError(server)).code).toBe('ERR_ASGI_UPSTREAM')
  })

  test('a client that leaves, or an upload that goes unread, harms no later request', async () => {
    const { ask, errors } = await shop(adapter)
    await (await ask('/endless.php')).body.cancel()
    expect((await ask('/auth.php', { method: 'PUT', body: Buffer.alloc(20_000_000) })).status).toBe(401)
    expect([(await ask('/')).status, errors]).toEqual([200, []])
  })

  test('no other file runs, and no source is shown', async () => {
    const { get } = await shop(adapter)
    for (const path of [
      '/picture.jpg',
      '/picture.jpg/x.php',
      '/picture.jpg%00.php',
      '/form.php/picture.jpg',
      '/form.php?-s',
    ]) {
      expect((await get(`/shop${path}`)).text).toMatch(/^(?:Not Found|Bad Request|\[.*\[\]\])$/)
    }
  })
})

test('fastcgi_finish_request ends the response while PHP works on', async () => {
  const { ask, root } = await shop(throughFpm('unix'))
  expect(await (await ask('/finish.php')).text()).toBe('early')
  writeFileSync(join(root, 'go'), '')
  await expect.poll(async () => (await ask('/late.php')).status).toBe(200)
})

test('the FastCGI example sends every path to its front controller', async () => {
  const { url } = await runExample('fastcgi/server.ts', { FASTCGI_ADDRESS: await phpFpm('tcp') })
  const text = await (await fetch(`${url}/blog/posts/1`)).text()
  expect(text).toBe('Hello from /blog/index.php\nThe rest of the path is /posts/1\n')
})
