import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { readEnvFiles } from '../../src/cli/env-file.js'
import { FLAGS } from '../../src/cli/flags.js'
import { readSettings } from '../../src/cli/settings.js'
import { httpsGet, openSession, tls } from '../server/tls.js'
import { request } from '../support/clients.js'
import { runProgram } from '../support/processes.js'
import { served } from '../support/servers.js'
import { asgiApp, useCli } from './cli.js'

const project = useCli()
const settingsOf = (line, env = {}) => readSettings(['app.js', ...line.split(' ').filter(Boolean)], env)
const SAVED = {
  'CRLF and a byte-order mark': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'UTF-16': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'indentation and blank lines': (text) => `  \n  ${text.replaceAll('\n', ' \n \n  ')}`,
}

describe('flags and variables', () => {
  test('a flag wins over its variable, which wins over PORT and over the env file', () => {
    const envFile = join(project({ e: 'ASGI_BRIDGE_PORT=4\nASGI_BRIDGE_HOST=file' }).folder, 'e')
    const env = { ASGI_BRIDGE_PORT: '2', PORT: '3', ASGI_BRIDGE_ENV_FILE: envFile }
    expect([
      settingsOf('--port 1', env),
      settingsOf('', env),
      settingsOf('', { PORT: '3' }),
      settingsOf(''),
    ]).toMatchObject([{ port: 1, host: 'file' }, { port: 2 }, { port: 3 }, { port: 8000, host: '127.0.0.1' }])
  })

  test('a variable can turn a switch off, and an empty one is not set', () => {
    const env = { ASGI_BRIDGE_HTTP2: 'false', ASGI_BRIDGE_NO_ACCESS_LOG: '1', ASGI_BRIDGE_PORT: '' }
    expect(settingsOf('', env)).toMatchObject({ http2: false, noAccessLog: true, port: 8000 })
  })

  test('a port on the command line wins over a socket in a variable', () => {
    expect(settingsOf('--port 1', { ASGI_BRIDGE_UDS: 'a.sock' }).uds).toBeUndefined()
  })

  test('sizes and times take units, a mode is octal, and a list may come in parts', () => {
    const line =
      '--max-body-bytes 1.5MB --max-header-bytes 100 --ping-interval 2s --ping-timeout 70 --uds-mode 0660 ' +
      '--trusted-proxies unix --trusted-proxies loopback'
    expect(settingsOf(line)).toMatchObject({
      maxBodyBytes: 1.5 * 2 ** 20,
      maxHeaderBytes: 100,
      pingInterval: 2000,
      pingTimeout: 70,
      udsMode: 0o660,
      trustedProxies: 'unix,loopback',
    })
  })

  test.each([
    ['--port 80x', {}, '--port must be a whole number from 0 to 65535, but got "80x"'],
    ['', { PORT: 'http' }, 'PORT must be a whole number'],
    ['--workers 0', {}, '--workers must be'],
    ['--uds-mode 999', {}, 'an octal mode'],
    ['--max-body-bytes 5parsecs', {}, 'a size such as'],
    ['--log-format xml', {}, 'one of text, json'],
    ['--uds a.sock --port 1', {}, 'Give only one'],
    ['--tls-cert a.pem', {}, 'Give both'],
    ['--threads 2', {}, 'needs --interface wsgi'],
  ])('a bad value names its source and what is expected: %s %j', (line, env, message) => {
    expect(() => settingsOf(line, env)).toThrow(message)
  })

  test('the help lists every flag', async () => {
    const program = project().run(['--help'])
    expect(await program.exited).toBe(0)
    for (const { long } of FLAGS) expect(program.output).toContain(`  ${long} `)
    expect(program.output).toContain('--port <n>, -p ')
  })

  test("the reference has each flag with its default, and each of serve's options", () => {
    const rows = readFileSync('docs/command-line.md', 'utf8')
      .split('\n')
      .filter((line) => line.startsWith('| `--'))
      .map((line) => line.split('|').map((cell) => cell.replaceAll('`', '').trim()))
    expect(rows.map(([, flag, , fallback]) => [flag.split(' ')[0], fallback]).sort()).toEqual(
      FLAGS.map(({ long, fallback = '' }) => [long, fallback]).sort(),
    )
    const sources = ['server/options.ts', 'host/host.ts', 'adapters/node/to/websocket/options.ts']
    const options = sources
      .flatMap((file) => readFileSync(`src/${file}`, 'utf8').match(/^export interface \w+Options .*?^}/gms))
      .flatMap((body) => body.match(/(?<=^ {2})\w+(?=\?:)/gm))
    const documented = new Set(rows.map(([, , option]) => option.split('.')[0]).filter(Boolean))
    expect([...documented, 'onError'].sort()).toEqual(options.sort())
  })

  test.each([
    [[], /missing required argument/],
    [['app.mjs', '--prot', '1'], /Did you mean --port/],
    [['app.mjs', '--trusted-proxies', '10.0.0.1,', '10.0.0.2'], /Put quotes around a list/],
    [['app.mjs', '--trusted-proxies', 'nginx'], /must be an IP address/],
    [
      ['app.mjs', '--tls-cert', 'none.pem', '--tls-key', 'none.pem'],
      /--tls-cert "none.pem": there is no such file/,
    ],
  ])('a mistake exits with code 1 and the remedy: %j', async (args, message) => {
    const program = project({ 'app.mjs': asgiApp() }).run(args)
    expect([await program.exited, program.output]).toEqual([1, expect.stringMatching(message)])
  })

  test('proxy, path and limit flags reach the server', async () => {
    const { url } = await project({ 'app.mjs': asgiApp('[scope.client[0], scope.path]') }).start([
      ...'app.mjs --root-path /shop --max-body-bytes 1k --trusted-proxies'.split(' '),
      '10.0.0.1, loopback',
    ])
    expect((await request(url, { headers: { 'x-forwarded-for': '203.0.113.7' } })).text).toBe(
      '203.0.113.7,/shop/',
    )
    expect((await request(url, { method: 'POST', body: Buffer.alloc(1025) })).status).toBe(413)
  })

  test("a WSGI app's body limit is a flag", async () => {
    const files = { 'app.mjs': "export default (environ, start) => (start('200 OK', []), [])" }
    const { url } = await project(files).start('app.mjs --interface wsgi --max-spool-bytes 10'.split(' '))
    const statusOf = async (size) => (await request(url, { method: 'POST', body: Buffer.alloc(size) })).status
    expect([await statusOf(11), await statusOf(10)]).toEqual([413, 200])
  })
})

describe('files as people save them', () => {
  test.each(Object.keys(SAVED))('an env file with %s is read', (form) => {
    const { folder } = project({ e: SAVED[form]('A=café\n# NOT=set\nexport B="two words"\nC = 3 # three\n') })
    expect(readEnvFiles([join(folder, 'e')])).toEqual({ A: 'café', B: 'two words', C: '3' })
  })

  test('an env file in a legacy code page is refused with its line', () => {
    const { folder } = project({ e: Buffer.from('A=1\nB=café', 'latin1') })
    expect(() => readEnvFiles([join(folder, 'e')])).toThrow('line 2 is not UTF-8')
  })

  test('the app sees the env file as it is imported, and variables that are set win', async () => {
    const files = {
      'app.mjs': `const { A, B } = process.env; ${asgiApp('[A, B]')}`,
      e: SAVED['UTF-16']('A=file\nB=file'),
    }
    const { url } = await project(files).start(['app.mjs', '--env-file', 'e'], { env: { B: 'set' } })
    expect((await request(url)).text).toBe('file,set')
  })

  test.each(Object.keys(SAVED))('PEM files with %s are read', async (form) => {
    const files = { 'app.mjs': asgiApp(), cert: SAVED[form](tls.cert), key: SAVED[form](tls.key) }
    const { url } = await project(files).start('app.mjs --tls-cert cert --tls-key key'.split(' '))
    expect((await httpsGet(url)).text).toBe('ok')
  })
})

describe.each([[[]], [['--workers', '2']]])('listening with %j', (flags) => {
  test('a port in use gives one message', async () => {
    const { port } = await served(async () => {})
    const program = project({ 'app.mjs': asgiApp() }).run(['app.mjs', '--port', `${port}`, ...flags])
    expect(await program.exited).toBe(1)
    expect(program.output.match(/error: .*/g)).toEqual([expect.stringContaining('the port is in use')])
  })

  test('TLS and HTTP/2 are served', async () => {
    const { start } = project({
      'app.mjs': asgiApp('[scope.scheme, scope.http_version, scope.client[0]]'),
      ...tls,
    })
    const { url } = await start(['app.mjs', '--tls-cert', 'cert', '--tls-key', 'key', '--http2', ...flags])
    expect((await (await openSession(url)).request('/')).text).toBe('https,2,127.0.0.1')
    expect((await httpsGet(url)).text).toBe('https,1.1,127.0.0.1')
  })

  test('an inherited unix socket is served, and its peer can be trusted', async () => {
    const { folder, main } = project({ 'app.mjs': asgiApp('scope.client?.[0]') })
    const parent = `const server = net.createServer().listen('a.sock', () => {
      child_process.spawnSync(process.execPath, process.argv.slice(1), { stdio: [server._handle.fd, 1, 2] })
    })`
    const args = ['-e', parent, main, 'app.mjs', '--fd', '0', '--trusted-proxies', 'unix', ...flags]
    await runProgram(process.execPath, args, { cwd: folder }).until(/Listening on unix:/)
    const options = { socketPath: join(folder, 'a.sock'), headers: { 'x-forwarded-for': '203.0.113.7' } }
    expect((await request('http://localhost/', options)).text).toBe('203.0.113.7')
  })
})
