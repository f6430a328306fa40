// Follows the README's first screen and docs/getting-started.md from an empty folder, with the packed package.
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { openSocket, request } from '../support/clients.js'
import { codeBlocks } from '../support/docs.js'
import { freePort, runProgram } from '../support/processes.js'
import { phpFpm } from './gateways/php-fpm.js'
import { WITH_FRAMEWORKS } from './python/pythons.js'
import { binary, QUIET, urlOf } from './runtimes/runtimes.js'

const blocks = ['README.md', 'docs/getting-started.md', 'docs/programs.md'].flatMap(codeBlocks)
/** The blocks whose first line names their file. */
const FILES = Object.fromEntries(
  blocks.flatMap(
    ({ code }) =>
      /^\/\/ (\S+js)\n/
        .exec(code)
        ?.slice(1)
        .map((name) => [name, code]) ?? [],
  ),
)
const commands = codeBlocks('docs/getting-started.md').filter(({ language }) => language === 'sh')

let folder
function write(name, content) {
  mkdirSync(dirname(join(folder, name)), { recursive: true })
  writeFileSync(join(folder, name), content)
}

beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-start-'))
  const packed = execFileSync('npm', ['pack', '--silent', '--pack-destination', folder], { encoding: 'utf8' })
  const tarball = `./${packed.trim().split('\n').at(-1)}`
  write('package.json', '{}')
  execFileSync('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', tarball, 'express'], {
    cwd: folder,
  })
  for (const [name, code] of Object.entries(FILES)) write(name, code)
  for (const copy of ['admin/server.cjs', 'server.js']) write(copy, FILES['server.cjs'])
})
afterAll(() => rmSync(folder, { recursive: true, force: true }))

/** Runs the page's command for a file, on a free port of loopback. */
async function follow(file, env = {}) {
  const { code } = commands.find((block) => block.code.includes(file))
  const program = runProgram('sh', ['-c', `${code.trim()} --host 127.0.0.1`], {
    cwd: folder,
    env: { PORT: await freePort(), ...env },
  })
  const [, url] = await program.until(/Listening on (\S+) /)
  return Object.assign(program, { url, text: async (path = '') => (await request(url + path)).text })
}

test('the page has no command that is not followed here', () => {
  expect(commands.map(({ code }) => code.trim().split(' ').at(-1))).toEqual([
    'server.cjs',
    'chat.mjs',
    'both.mjs',
  ])
})

test('I have a server.js', async () => {
  const program = await follow('server.cjs')
  expect(await program.text()).toBe('Hello from /')
  await program.until(/Found a program that listens in server.cjs\n.*\n.* GET "\/" 200 /)
})

test('I want websockets beside it', async () => {
  const program = await follow('chat.mjs')
  const { ws, next } = await openSocket(`${program.url}/ws`)
  ws.send('hi')
  expect([await next(), await program.text()]).toEqual(['You said: hi', 'Hello from /'])
})

test('I have two apps and one port', async () => {
  const program = await follow('both.mjs')
  expect([await program.text('/admin'), await program.text()]).toEqual(['Hello from /admin', 'Hello from /'])
})

test('I want it on Bun', async () => {
  const port = await freePort()
  write('local.mjs', "import module from './worker.mjs'\nexport default { ...module, hostname: '127.0.0.1' }")
  await runProgram(binary('bun'), ['local.mjs'], { cwd: folder, env: { ...QUIET, PORT: port } }).listening(
    port,
  )
  expect((await request(`http://127.0.0.1:${port}`)).text).toBe('Hello from Express')
})

test('I want it on Workers', async () => {
  const settings = JSON.parse(readFileSync('examples/runtimes/wrangler.json', 'utf8'))
  write('wrangler.json', JSON.stringify({ ...settings, main: 'worker.mjs' }))
  const args = [
    'serve',
    'wrangler.json',
    '--socket-addr',
    'http=127.0.0.1:0',
    '--control-fd=1',
    `--data-dir=${folder}`,
  ]
  const env = { ...QUIET, WORKERD_ESBUILD: resolve('node_modules/.bin/esbuild') }
  const url = await urlOf(runProgram(binary('workerd'), args, { cwd: folder, env }))
  expect((await request(url)).text).toBe('Hello from Express')
})

test("the docs' tracing.cjs switches OpenTelemetry on", async () => {
  const env = {
    NODE_OPTIONS: '--require ./tracing.cjs',
    NODE_PATH: resolve('test/interop/programs/node_modules'),
  }
  const program = await follow('server.cjs', env)
  expect(await program.text()).toBe('Hello from /')
  await program.until(/'http.route': '\/'/)
})

test("the README's first screen serves a server.js, Django, PHP and a consumer on one port", async () => {
  execFileSync(WITH_FRAMEWORKS, ['-m', 'django', 'startproject', 'shop', '.'], { cwd: folder })
  write('wiki/index.php', "<?php echo $_SERVER['SCRIPT_NAME'];")
  write(
    'site.mjs',
    FILES['site.mjs'].replace('/run/php/php-fpm.sock', await phpFpm('unix')).replace('port: 8000', 'port: 0'),
  )
  const env = { VIRTUAL_ENV: join(WITH_FRAMEWORKS, '../..') }
  const [, url] = await runProgram(process.execPath, ['site.mjs'], { cwd: folder, env }).until(
    /^(http:\S+)\n/m,
  )
  const { ws, next } = await openSocket(`${url}/ws`)
  ws.send('hi')
  expect([await next(), (await request(url)).text, (await request(`${url}/wiki/`)).text]).toEqual([
    'hi',
    'Hello from /',
    '/wiki/index.php',
  ])
  expect((await request(`${url}/shop/admin/`)).headers.location).toBe('/shop/admin/login/?next=/shop/admin/')
})
