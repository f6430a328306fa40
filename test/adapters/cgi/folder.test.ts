import { chmodSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { fromCgi, mount, router } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { reply } from '../../support/apps.js'
import { folderWith, HEAD, loggedError, PRINT_ENV, sh, site, variablesOf } from './scripts.js'

async function folder(options) {
  const base = folderWith({
    'outside.cgi': PRINT_ENV,
    'www-old/a.cgi': PRINT_ENV,
    'www/a.cgi': PRINT_ENV,
    'www/bare': PRINT_ENV,
    'www/café au lait.cgi': PRINT_ENV,
    'www/.hidden.cgi': PRINT_ENV,
    'www/a.cgi~': PRINT_ENV,
    'www/sub/index.cgi': PRINT_ENV,
    'www/page.SH': `${HEAD}; env`,
    'www/page.sh.bak': 'secret',
    'www/style.css': 'p {}',
  })
  const links = {
    'www/out.cgi': 'outside.cgi',
    'www/old': 'www-old',
    'www/alias.cgi': 'www/a.cgi',
    'www/page.txt': 'www/page.SH',
    'www/loop': 'www/loop',
    current: 'www',
  }
  for (const [link, target] of Object.entries(links)) symlinkSync(join(base, target), join(base, link))
  const root = pathToFileURL(join(base, 'current/'))
  return site(router([mount('/bin', fromCgi({ root, interpreters: { '.sh': 'sh' }, ...options }))]))
}

test.each([
  ['/a.cgi', '/a.cgi', ''],
  ['/a.cgi/', '/a.cgi', '/'],
  ['/a.cgi/x%2Fy/.z/b.cgi', '/a.cgi', '/x/y/.z/b.cgi'],
  ['/bare/x', '/bare', '/x'],
  ['/caf%C3%A9%20au%20lait.cgi/%C3%A9', '/café au lait.cgi', '/é'],
  ['/sub/', '/sub/index.cgi', ''],
  ['/page.SH/x', '/page.SH', '/x'],
  ['/alias.cgi', '/alias.cgi', ''],
])('%s runs %s with PATH_INFO "%s"', async (path, name, PATH_INFO) => {
  const { get } = await folder()
  expect(variablesOf(await get(`/bin${path}`))).toMatchObject({ SCRIPT_NAME: `/bin${name}`, PATH_INFO })
})

test('a folder with an index gets its last slash by a redirect', async () => {
  const { get } = await folder()
  expect(await get('/bin/sub?a=1')).toMatchObject({ status: 308, headers: { location: '/bin/sub/?a=1' } })
})

test.each([
  ['a way out by ..', 400, ['/../outside.cgi', '/sub/%2e%2e/%2E%2E/outside.cgi', '/..%2Foutside.cgi']],
  ['NUL', 400, ['/a.cgi%00', '/style.css%00.cgi']],
  ['a symlink that leaves the root, or loops', 404, ['/out.cgi', '/old/a.cgi', '/loop']],
  ['a spelling that a route above would not match', 404, ['//a.cgi', '/./a.cgi', '/sub%2Findex.cgi']],
  [
    'a hidden file, or a copy of or link to a script',
    404,
    ['/.hidden.cgi', '/a.cgi~', '/page.sh.bak', '/page.txt'],
  ],
  ['a name that is not there', 404, ['', '/', '/none.cgi', '/style.css/a.cgi', `/${'a'.repeat(5000)}`]],
])('%s is a %i, and is neither run nor served', async (_, status, paths) => {
  const { get, errors } = await folder({ files: (_scope, _receive, send) => reply(send, 'a file') })
  for (const path of paths) expect([path, (await get(`/bin${path}`)).status]).toEqual([path, status])
  expect(errors).toEqual([])
})

test('a file that is no script goes to the files app, or else is a 404', async () => {
  const withFiles = await folder({ files: (scope, _receive, send) => reply(send, scope.path) })
  expect((await withFiles.get('/bin/style.css')).text).toBe('/bin/style.css')
  expect((await (await folder()).get('/bin/style.css')).status).toBe(404)
})

describe('a script that cannot run is a 502, and the log says why', () => {
  const COMMANDS = `${HEAD}; echo ran\n`

  test.each([
    ['a CRLF #! line', `#!/bin/sh\r\n${COMMANDS}`, 0o755, /carriage return/],
    ['a CRLF #! line with env', `#!/usr/bin/env sh\r\n${COMMANDS}`, 0o755, /carriage return/],
    ['no execute bit', sh(COMMANDS), 0o644, /chmod \+x/],
    ['a missing interpreter', '#! /no/such/perl -w\n', 0o755, /interpreter "\/no\/such\/perl" was not found/],
    ['a byte-order mark', `\ufeff${sh(COMMANDS)}`, 0o755, /byte-order mark/],
    ['UTF-16', Buffer.from(`\ufeff${sh(COMMANDS)}`, 'utf16le'), 0o755, /byte-order mark/],
    ['no #! line', COMMANDS, 0o755, /does not begin with a #! line/],
  ])('%s', async (_, text, mode, message) => {
    const root = folderWith({ run: text })
    chmodSync(join(root, 'run'), mode)
    const server = await site(fromCgi({ root, onStderr() {} }))
    expect((await server.get('/run')).status).toBe(502)
    expect((await loggedError(server)).message).toMatch(message)
  })

  test.each([
    [{ script: 'no-such.cgi' }, /does not exist/],
    [{ script: 'no-such.sh', interpreter: 'sh' }, /does not exist/],
    [{ script: '.' }, /is a folder/],
    [{ script: 'package.json', interpreter: 'no-such-perl' }, /interpreter "no-such-perl" was not found/],
    [{ script: 'package.json', interpreter: './package.json' }, /lacks execute permission/],
  ])('%j', async (options, message) => {
    const server = await site(fromCgi(options))
    expect((await server.get()).status).toBe(502)
    expect(await loggedError(server)).toMatchObject({
      code: 'ERR_ASGI_CGI_START',
      message: expect.stringMatching(message),
    })
  })
})

test('with an interpreter, a script needs no execute bit and no sound #! line', async () => {
  const text = '#!/no/such\r\nconsole.log("Status: 200\\n\\n" + process.execArgv)\r\n'
  const script = join(folderWith({ 'run.cjs': text }), 'run.cjs')
  chmodSync(script, 0o644)
  const { get } = await site(fromCgi({ script, interpreter: [process.execPath, '--no-warnings'] }))
  expect((await get()).text).toBe('--no-warnings\n')
})
