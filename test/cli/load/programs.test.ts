import { existsSync } from 'node:fs'
import { connect } from 'node:http2'
import { get } from 'node:https'
import { describe, expect, onTestFinished, test } from 'vitest'
import { ECHO, EXPRESS, NEST, PACKAGES } from '../../adapters/entry/programs.js'
import { CERT_FILE, KEY_FILE, tls } from '../../server/tls.js'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { freePort } from '../../support/processes.js'
import { useCli } from '../cli.js'
import { steadyLoad } from '../steady-load.js'

const project = useCli()
const NO_PORT = { env: { PORT: undefined } }
const LOCAL = "process.env.PORT, '127.0.0.1'"
const start = (source, args = [], options = undefined, file = 'app.js') =>
  project({ [file]: source }, PACKAGES).start([file, ...args], options)
const secureText = (url, options) =>
  new Promise((resolve, reject) => {
    get(url, { ca: tls.cert, servername: 'localhost', agent: false, ...options }, (res) =>
      resolve(res.toArray().then(String)),
    ).on('error', reject)
  })

async function echoes(url) {
  const { ws, next } = await openSocket(url)
  ws.send('echo')
  return (await next()) === 'echo'
}

describe.each([
  ['in one process', []],
  ['with workers', ['--workers', '2']],
])('%s, a program', (_name, flags) => {
  test('is the main module, has what follows --, and is told the address', async () => {
    const source = `const server = require('http').createServer((req, res) => res.end(JSON.stringify(
      [require.main === module, process.argv[1] === __filename, process.argv.slice(2), port, req.url, req.baseUrl])))
      let port
      server.listen(${LOCAL}, () => { port = server.address().port })`
    const { url, port } = await start(source, [...flags, '--root-path', '/shop', '--', '--port', 'a b'])
    expect(JSON.parse((await request(`${url}/a`)).text)).toEqual([
      true,
      true,
      ['--port', 'a b'],
      port,
      '/a',
      '/shop',
    ])
  })

  test('gets the port or the socket file that it asks for, unless a flag says otherwise', async () => {
    const [asked, other] = [await freePort(), await freePort()]
    const source = `${EXPRESS}.listen(${asked}, '127.0.0.1')`
    expect((await start(source, flags, NO_PORT)).port).toBe(asked)
    expect((await start(source, [...flags, '--port', other], NO_PORT)).port).toBe(other)

    const { start: run, folder } = project({ 'app.js': `${EXPRESS}.listen('a.sock')` }, PACKAGES)
    const program = await run(['app.js', ...flags], NO_PORT)
    expect((await request('http://a/hello', { socketPath: `${folder}/a.sock` })).text).toBe('hello')
    program.child.kill('SIGTERM')
    expect([await program.exited, existsSync(`${folder}/a.sock`)]).toEqual([0, false])
  })

  test.each([
    ['TCP', "require('net').createServer().listen(0, '127.0.0.1', next)"],
    ['UDP', "require('dgram').createSocket('udp4').bind(0, '127.0.0.1', next)"],
  ])('may wait for a %s port of its own before it listens', async (_kind, open) => {
    const { url } = await start(`const next = () => ${EXPRESS}.listen(${LOCAL}); ${open}`, flags)
    expect((await request(`${url}/hello`)).text).toBe('hello')
  })

  test("has its handler called with the signal's name and number, though it has removed all others", async () => {
    const source = `const server = ${EXPRESS}.listen(${LOCAL})
      process.removeAllListeners('SIGTERM').on('SIGTERM', (...args) => server.close(() => console.log('got', ...args)))`
    const program = await start(source, flags)
    program.child.kill('SIGTERM')
    expect([await program.exited, program.output]).toEqual([0, expect.stringContaining('got SIGTERM 15')])
  })

  test('that is mounted in the app gets to finish its shutdown code', async () => {
    const files = {
      'app.mjs': `import { fromEntry, mount, router } from 'asgi-bridge'
        export default router([mount('/x', fromEntry('a.js'))])`,
      'a.js': `const server = ${EXPRESS}.listen(3000)
        process.on('SIGTERM', () => server.close(() => setTimeout(() => console.log('cleaned up'), 100)))`,
    }
    const program = await project(files, PACKAGES).start(['app.mjs', ...flags, '--shutdown-timeout', '10m'])
    program.child.kill('SIGTERM')
    expect(await program.exited).toBe(0)
    expect(program.output.split('cleaned up').length - 1).toBe(Math.max(flags.length, 1))
  })

  test('keeps its own TLS, with the certificates that it asks of clients', async () => {
    const source = `const [cert, key] = ${JSON.stringify([tls.cert, tls.key])}
      require('https').createServer({ cert, key, ca: cert, requestCert: true }, (req, res) =>
        res.end(String(req.socket.authorized))).listen(${LOCAL})`
    const { url } = await start(source, flags)
    expect(await secureText(url, tls)).toBe('true')
    await expect(secureText(url)).rejects.toThrow()
  })

  test('gets TLS from the flags', async () => {
    const source = `require('express')().use((req, res) => res.send(req.protocol)).listen(${LOCAL})`
    const { url } = await start(source, [...flags, '--tls-cert', CERT_FILE, '--tls-key', KEY_FILE])
    expect(await secureText(url)).toBe('https')
  })

  test.each([
    ['no handler', ''],
    [
      'a handler that exits once its server has closed',
      "process.on('SIGTERM', () => server.close(() => { console.log('cleaned up'); process.exit(0) }))",
    ],
    [
      'a handler that takes its time',
      "process.once('SIGTERM', () => server.close(() => setTimeout(() => console.log('cleaned up'), 100)))",
    ],
    [
      'a handler that comes first and only once',
      "process.prependOnceListener('SIGTERM', () => server.close(() => setTimeout(() => console.log('cleaned up'), 100)))",
    ],
  ])('with %s loses no request at SIGTERM', async (_handler, handler) => {
    const source = `
      const server = require('http').createServer((req, res) => {
        if (req.url === '/slow') console.log('reading')
        req.resume().on('end', () => res.end('done'))
      }).listen(${LOCAL}); ${handler}`
    const program = await start(source, [...flags, '--no-access-log', '--shutdown-timeout', '10m'])
    const load = steadyLoad(program.url)
    const upload = await rawConnection(
      program.port,
      'POST /slow HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n',
    )
    await program.until(/reading/)
    await expect.poll(() => load.answers.get('done')).toBeGreaterThan(100)
    program.child.kill('SIGTERM')
    await expect.poll(() => load.failures.length).toBeGreaterThan(load.clients)
    await load.stop()
    upload.write('1')
    expect([await upload.closed, await program.exited]).toEqual([expect.stringMatching(/200 OK.*done/s), 0])
    // The kernel refuses new connections, and resets those that were in its queue when the port closed.
    const cut = load.failures.filter((message) => !/ECONNREFUSED/.test(message))
    expect(cut.filter((message) => !/ECONNRESET|EPIPE|hang up/.test(message))).toEqual([])
    expect(cut.length).toBeLessThanOrEqual(load.clients)
    expect(program.output.split('cleaned up').length - 1).toBe(handler ? Math.max(flags.length, 1) : 0)
  })

  test.each([
    [
      'never listens',
      'setInterval(() => {}, 99)',
      /app.js has not listened .* within 300 ms.*--entry-timeout/,
    ],
    ['has nothing to do', 'console.log', /app.js has not listened .* nothing left to do/],
    ['exits', 'process.exit(2)', /app.js exited \(2\)/],
    [
      'exits in its handler of uncaught exceptions',
      "process.on('uncaughtException', () => process.exit(1)); setTimeout(() => { throw new Error('boom') })",
      /app.js threw .*\n.*boom\n.*app.js:1/,
    ],
    ['throws later', "setTimeout(() => { throw new Error('boom') })", /app.js threw .*\n.*boom\n.*app.js:1/],
    ['is saved as UTF-16', Buffer.from('\ufeffexports.a = 1', 'utf16le'), /app.js is saved as UTF-16/],
  ])('that %s gives one message and exit code 1', async (_what, source, message) => {
    const program = project({ 'app.js': source }).run(['app.js', '--entry-timeout', '300ms', ...flags])
    expect(await program.exited).toBe(1)
    expect(program.output).toMatch(message)
    expect(program.output.match(/^\S/gm)).toHaveLength(1)
  })
})

test.each([
  ['no handler', ''],
  [
    'a handler of its own',
    "process.on('SIGTERM', () => server.close(() => { console.log('cleaned up'); process.exit(0) }))",
  ],
  [
    'a handler that exits at once',
    "process.on('SIGTERM', () => { console.log('cleaned up'); process.exit(0) })",
  ],
])('SIGHUP replaces two workers of a program with %s, and loses no request', async (_name, handler) => {
  const source = (word) => `const server = require('express')()
    .post('/', (req, res) => setTimeout(() => res.send('${word}'), 5)).listen(${LOCAL}); ${handler}`
  const { start: run, write } = project({ 'app.js': source('old') }, PACKAGES)
  const program = await run(['app.js', '--workers', '2', '--no-access-log', '--log-level', 'debug'])
  const load = steadyLoad(program.url)
  await expect.poll(() => load.answers.get('old')).toBeGreaterThan(20)
  write('app.js', source('new'))
  program.child.kill('SIGHUP')
  await program.until(/has exited \(0\).*has exited \(0\)/s)
  await expect.poll(() => load.answers.get('new')).toBeGreaterThan(20)
  await load.stop()
  expect([load.failures, program.output.split('cleaned up').length - 1]).toEqual([[], handler ? 2 : 0])
})

describe("a worker's program that throws in the callback of its listen", () => {
  const BROKEN = `${EXPRESS}.listen(${LOCAL}, async () => { throw new Error('boom') })`

  test('ends the start-up', async () => {
    const program = project({ 'app.js': BROKEN }, PACKAGES).run(['app.js', '--workers', '2'])
    const [outcome] = await program.until(/before it had started|Listening on/)
    expect(outcome).toBe('before it had started')
    expect([await program.exited, program.output]).toEqual([1, expect.stringContaining('boom')])
  })

  test('does not replace the old workers at SIGHUP', async () => {
    const { start: run, write } = project({ 'app.js': `${EXPRESS}.listen(${LOCAL})` }, PACKAGES)
    const program = await run(['app.js', '--workers', '1'])
    write('app.js', BROKEN)
    program.child.kill('SIGHUP')
    const [outcome] = await program.until(/old workers stay|Replaced the workers/)
    expect(outcome).toBe('old workers stay')
    expect((await request(`${program.url}/hello`)).text).toBe('hello')
  })
})

test("a signal to the whole group that reaches a worker late does not cut its program's shutdown code", async () => {
  const source = `${EXPRESS}.listen(${LOCAL})
    let calls = 0
    const alive = setInterval(() => {}, 1000)
    process.on('SIGTERM', () => {
      if (calls++ === 0) process.kill(process.pid, 'SIGTERM')
      else setTimeout(() => { console.log('cleaned up'); clearInterval(alive) }, 100)
    })`
  const program = await start(source, ['--workers', '1', '--shutdown-timeout', '10m'])
  program.child.kill('SIGTERM')
  expect([await program.exited, program.output]).toEqual([0, expect.stringContaining('cleaned up')])
})

test("a worker's program that exits with 128 plus the signal has stopped as it should", async () => {
  const source = `${EXPRESS}.listen(${LOCAL}); process.on('SIGTERM', () => process.exit(143))`
  const program = await start(source, ['--workers', '1'])
  program.child.kill('SIGTERM')
  expect(await program.exited).toBe(0)
})

test('--uds is found from where the command began, though the program changes its directory', async () => {
  const { start: run, folder } = project(
    { 'sub/app.js': `process.chdir(__dirname); ${EXPRESS}.listen(0)` },
    PACKAGES,
  )
  await run(['sub/app.js', '--uds', 'a.sock'], NO_PORT)
  expect((await request('http://a/hello', { socketPath: `${folder}/a.sock` })).text).toBe('hello')
})

test('a program that listens for CONNECT is told that it gets none', async () => {
  const program = await start(`${EXPRESS}.listen(${LOCAL}).on('connect', () => {})`)
  expect(await program.until(/no CONNECT tunnels/)).toBeTruthy()
})

test('a second server that asks for the port of the command is named, with the flag that serves it', async () => {
  const port = await freePort()
  const source = `require('http').createServer().listen(0, '127.0.0.1'); ${EXPRESS}.listen(${LOCAL})`
  const { run, start: serve } = project({ 'app.js': source }, PACKAGES)
  const refused = run(['app.js'], { env: { PORT: port } })
  expect([await refused.exited, refused.output]).toEqual([1, expect.stringContaining(`--entry-port ${port}`)])
  const { url } = await serve(['app.js', '--entry-port', port], { env: { PORT: port } })
  expect((await request(`${url}/hello`)).text).toBe('hello')
})

test('--reload runs a changed program afresh', async () => {
  const source = (word) => `require('http').createServer((req, res) => res.end('${word}')).listen(${LOCAL})`
  const { start: run, write } = project({ 'bin/www': source('old') })
  const program = await run(['bin/www', '--reload'])
  await program.until(/Watching/)
  write('bin/www', source('new'))
  await expect.poll(async () => (await request(program.url)).text).toBe('new')
})

test('a program that forks with cluster is served with --workers', async () => {
  const source = `const cluster = require('cluster')
    if (cluster.isPrimary) cluster.fork(); else ${EXPRESS}.listen(${LOCAL})`
  const alone = project({ 'app.js': source }, PACKAGES).run(['app.js'])
  expect([await alone.exited, alone.output]).toEqual([
    1,
    expect.stringMatching(/forks with cluster.*--workers/),
  ])
  expect((await request(`${(await start(source, ['--workers', '2'])).url}/hello`)).text).toBe('hello')
})

test('a program that closes its server ends, with its exit code, as under Node', async () => {
  const source = `const server = require('http').createServer((req, res) => { process.exitCode = 4; res.end(); server.close() }).listen(${LOCAL})`
  const program = await start(source)
  expect([(await request(program.url)).status, await program.exited]).toEqual([200, 4])
})

test("Nest's shutdown hooks run, and the process ends", async () => {
  const source = `${NEST}
    Root.prototype.onApplicationShutdown = (signal) => console.log('hook', signal)
    setInterval(() => {}, 1000)
    create().then((app) => app.enableShutdownHooks().listen(${LOCAL}))`
  const program = await start(source, ['--shutdown-timeout', '10m'])
  program.child.kill('SIGTERM')
  expect([await program.exited, program.output]).toEqual([0, expect.stringContaining('hook SIGTERM')])
})

test("a program's HTTP/2 server with allowHTTP1 is served over both, with its keep-alive timeout", async () => {
  const source = `const server = require('http2').createSecureServer({ ...${JSON.stringify(tls)}, allowHTTP1: true },
    (req, res) => res.end(req.httpVersion)).listen(${LOCAL})`
  const { url } = await start(source)
  const session = connect(url, { ca: tls.cert, servername: 'localhost' })
  onTestFinished(() => session.destroy())
  expect([String(await session.request().toArray()), await secureText(url)]).toEqual(['2.0', '1.1'])
  const tuned = await start(`${EXPRESS}.listen(${LOCAL}).keepAliveTimeout = 620000`)
  const { headers } = await request(tuned.url, { headers: { connection: 'keep-alive' } })
  expect(headers['keep-alive']).toBe('timeout=620')
})

test('--entry-port picks among its servers, and --keep-prefix leaves the prefix', async () => {
  const source = `require('http').createServer((req, res) => res.end('metrics')).listen(0, '127.0.0.1')
    require('http').createServer((req, res) => res.end(req.url)).listen(3000)`
  const { url } = await start(source, ['--entry-port', '3000', '--keep-prefix', '--root-path', '/x'])
  expect((await request(`${url}/a`)).text).toBe('/x/a')
})

describe('a module that exports its app is served with its websockets, when it', () => {
  const SERVER = `const app = ${EXPRESS}; const server = require('http').createServer(app); ${ECHO}`
  test.each([
    ['listens on PORT', `${SERVER}; server.listen(${LOCAL}); module.exports = app`],
    ['exports the server that listens on PORT', `${SERVER}; module.exports = server.listen(${LOCAL})`],
    [
      'listens on PORT later',
      `${SERVER}; module.exports = app; setTimeout(() => server.listen(${LOCAL}), 200)`,
    ],
    ['exports the server beside it', `${SERVER}; module.exports = { app, server }`],
    [
      'keeps the server to itself',
      `${SERVER}; module.exports = app; if (require.main === module) server.listen(1)`,
    ],
    [
      'uses express-ws',
      `const app = ${EXPRESS}; require('express-ws')(app)
      module.exports = app.ws('/', (ws) => ws.on('message', (data) => ws.send(data)))`,
    ],
    [
      'is Fastify and listens on PORT',
      `const app = require('fastify')().get('/hello', async () => 'hello'); const { server } = app; ${ECHO}
      module.exports = app; app.listen({ port: +process.env.PORT, host: '127.0.0.1' })`,
    ],
  ])('%s', async (_name, source) => {
    const program = await start(source, [], { env: { PORT: await freePort() } })
    expect((await request(`${program.url}/hello`)).text).toBe('hello')
    await expect.poll(() => echoes(program.url).catch(() => false)).toBe(true)
    expect(program.output).not.toContain('calls listen() itself')
    program.child.kill('SIGTERM')
    expect(await program.exited).toBe(0)
  })

  test.each([
    ['app.js', `${SERVER}; server.listen(process.env.OWN, '127.0.0.1'); module.exports = app`],
    [
      'app.mjs',
      `import { createRequire } from 'module'; const require = createRequire(import.meta.url); ${SERVER}
      await new Promise((resolve) => server.listen(process.env.OWN, '127.0.0.1', resolve)); export default app`,
    ],
  ])('listens on another port, which it keeps, in %s', async (file, source) => {
    const own = await freePort()
    const program = await start(source, [], { env: { OWN: own } }, file)
    await program.until(/calls listen\(\) itself/)
    await program.listening(own)
    expect([await echoes(program.url), await echoes(`ws://127.0.0.1:${own}`)]).toEqual([true, true])
  })
})

describe('an exported app that does not listen', () => {
  test.each([
    [
      'a Fastify app',
      `const app = module.exports = require('fastify')().get('/hello', async () => 'hello')
      app.addHook('onListen', async () => console.log('up', app.server.address().port)).addHook('onClose', async () => console.log('down'))`,
    ],
    [
      'a hapi server',
      `const server = module.exports = require('@hapi/hapi').server()
      server.route({ method: 'GET', path: '/hello', handler: () => 'hello' })
      server.events.on('start', () => console.log('up', server.info.port)).on('stop', () => console.log('down'))`,
    ],
    [
      'a Nest application',
      `${NEST}; Root.prototype.onApplicationShutdown = () => console.log('down')
      module.exports = async () => { const app = await create(); const server = app.getHttpServer()
        return server.on('listening', () => console.log('up', server.address().port)) && app }`,
      ['--factory'],
    ],
  ])('starts and stops as %s does', async (found, source, flags = []) => {
    const program = await start(source, flags)
    expect(program.output).toContain(`Found ${found}`)
    await program.until(new RegExp(`up ${program.port}\n`))
    expect((await request(`${program.url}/hello`)).text).toBe('hello')
    program.child.kill('SIGTERM')
    expect([await program.exited, program.output]).toEqual([0, expect.stringContaining('down')])
  })

  test('may be (req, res, next) middleware', async () => {
    const { url } = await start(
      "module.exports = (req, res, next) => req.url === '/a' ? res.end('a') : next()",
    )
    expect([(await request(`${url}/a`)).text, (await request(url)).status]).toEqual(['a', 404])
  })

  test('finishes its request though its own SIGTERM handler exits', async () => {
    const source = `const server = module.exports = require('http').createServer((req, res) => {
        console.log('reading'); req.resume().on('end', () => res.end('done')) })
      process.on('SIGTERM', () => server.close(() => process.exit()))`
    const program = await start(source)
    const upload = await rawConnection(
      program.port,
      'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n',
    )
    await program.until(/reading/)
    program.child.kill('SIGTERM')
    await program.until(/Shutting down/)
    upload.write('1')
    expect([await upload.closed, await program.exited]).toEqual([expect.stringMatching(/200 OK.*done/s), 0])
  })
})
