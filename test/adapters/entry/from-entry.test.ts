import { Server } from 'node:net'
import { fromEntry, mount, router } from 'asgi-bridge'
import { testClient } from 'asgi-bridge/testing'
import { describe, expect, test } from 'vitest'
import { useCli } from '../../cli/cli.js'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { freePort } from '../../support/processes.js'
import { served } from '../../support/servers.js'
import { ECHO, EXPRESS, hostOf, PACKAGES, PROGRAMS, TYPESCRIPT } from './programs.js'

const project = useCli()
const LOCAL = "process.env.PORT, '127.0.0.1'"
const seen = ({ status, text, headers }) => [status, text, headers['content-type']]
const isClosed = (port) =>
  request(`http://127.0.0.1:${port}`).then(
    () => false,
    ({ code }) => code === 'ECONNREFUSED',
  )

async function mounted(files, routes, options) {
  const port = await freePort()
  const { node } = project({ ...files, 'host.mjs': hostOf(routes, options) }, PACKAGES)
  const host = node(['host.mjs'], { env: { PORT: port } })
  const [, url] = await host.until(/Listening on (\S+) /)
  return Object.assign(host, { url, port: Number(new URL(url).port), asked: port })
}

describe('under a mount and by the command, a program answers as under Node, when it', () => {
  test.each(PROGRAMS)('%s', async (_name, file, source) => {
    const { node, start } = project({ [file]: source }, PACKAGES)
    const port = await freePort()
    const plain = node([file], { env: { PORT: port } })
    await plain.until(/^up$/m)
    const expected = seen(await request(`http://127.0.0.1:${port}/hello`))
    expect(expected.slice(0, 2)).toEqual([200, 'hello'])
    await plain.stop()

    const command = await start([file], { env: { PORT: port } })
    await command.until(/^up$/m)
    expect(seen(await request(`${command.url}/hello`))).toEqual(expected)
    command.child.kill('SIGTERM')
    expect([command.port, await command.exited]).toEqual([port, 0])

    const host = await mounted({ [file]: source }, `[mount('/x', fromEntry('./${file}'))]`)
    await host.until(/^up$/m)
    expect(seen(await request(`${host.url}/x/hello`))).toEqual(expected)
    expect(await isClosed(host.asked)).toBe(true)
    host.child.kill('SIGTERM')
    expect(await host.exited).toBe(0)
  })

  test.each([
    ['module', 'server.ts'],
    ['commonjs', 'server.ts'],
    ['commonjs', 'server.mts'],
  ])('is TypeScript in a package of type %s, as %s', async (type, file) => {
    const files = { 'package.json': JSON.stringify({ type }), [file]: TYPESCRIPT }
    const command = await project(files, PACKAGES).start([file])
    const host = await mounted(files, `[mount('/x', fromEntry('${file}'))]`)
    const answers = await Promise.all([request(`${command.url}/hello`), request(`${host.url}/x/hello`)])
    expect(answers.map(({ text }) => text)).toEqual(['hello', 'hello'])
  })
})

test.each(['who.cjs', 'who.mjs'])(
  '%s can be mounted twice on one port, with arguments of its own',
  async (file) => {
    const source = `
    const args = process.argv.slice(1).map((each) => each.replace(/.*\\//, '')).join(' ')
    import('node:http').then(({ createServer }) => createServer((req, res) => res.end(args + req.url)).listen(3000))`
    const entry = (name) => `mount('/${name}', fromEntry('${file}', { args: ['--name', '${name}'] }))`
    const { url } = await mounted({ [file]: source }, `[${entry('a')}, ${entry('b')}]`)
    expect([(await request(`${url}/a/1`)).text, (await request(`${url}/b/2`)).text]).toEqual([
      `${file} --name a/1`,
      `${file} --name b/2`,
    ])
  },
)

test('once the wait is over, no global and no prototype stays changed', async () => {
  const source = `
    const cluster = require('cluster'), net = require('net')
    const { fromEntry, serve } = require('asgi-bridge')
    const state = () => [
      ...Object.values(Object.getOwnPropertyDescriptors(net.Server.prototype)).map(({ value }) => value),
      ...process.argv, process.exit, process.mainModule, cluster.fork,
      ...['uncaughtException', 'uncaughtExceptionMonitor', 'beforeExit'].map((event) => process.listenerCount(event)),
    ]
    const before = state()
    const compare = () => console.log('changed', state().filter((each, i) => each !== before[i]).length, state().length - before.length)
    serve(fromEntry('good.js', { args: ['a'] }), { port: 0 })
      .then((server) => (compare(), server.close()))
      .then(() => serve(fromEntry('bad.js'), { port: 0 }))
      .catch(compare)`
  const files = { 'host.js': source, 'good.js': `${EXPRESS}.listen(3000)`, 'bad.js': 'process.exit(3)' }
  const host = project(files, PACKAGES).node(['host.js'])
  expect([await host.exited, host.output]).toEqual([0, 'changed 0 0\nchanged 0 0\n'])
})

test("the taken server has the host's address, keeps its websockets beside a consumer, and other servers listen", async () => {
  const source = `
    const metrics = require('http').createServer((req, res) => res.end('metrics'))
    metrics.listen(0, '127.0.0.1', () => console.log('metrics', metrics.address().port))
    const server = ${EXPRESS}.listen(3000, () => console.log('address', JSON.stringify([server.listening, server.address()])))
    ${ECHO}`
  const native =
    "websocket('/ws', consumer(async (socket) => { await socket.accept(); await socket.send('native') }))"
  const host = await mounted(
    { 'a.js': source },
    `[${native}, mount('/x', fromEntry('a.js', { port: 3000 }))]`,
  )
  const [, address] = await host.until(/address (.*)/)
  expect(JSON.parse(address)).toEqual([true, { address: '127.0.0.1', family: 'IPv4', port: host.port }])
  const legacy = await openSocket(`${host.url}/x/`)
  legacy.ws.send('echo')
  expect([await legacy.next(), await (await openSocket(`${host.url}/ws`)).next()]).toEqual(['echo', 'native'])
  const [, port] = await host.until(/metrics (\d+)/)
  expect((await request(`http://127.0.0.1:${port}`)).text).toBe('metrics')
})

test("a server that an earlier program opens later is not taken for the next one's", async () => {
  const files = {
    'a.js': `${EXPRESS}.listen(3000); const timer = setInterval(() => {
      if (!globalThis.waiting) return
      clearInterval(timer)
      require('http').createServer((req, res) => res.end('metrics')).listen(0, '127.0.0.1', globalThis.waiting)
    }, 5)`,
    'b.js':
      "new Promise((resolve) => { globalThis.waiting = resolve }).then(() => require('http').createServer((req, res) => res.end('b')).listen(3000))",
  }
  const { url } = await mounted(files, "[mount('/a', fromEntry('a.js')), mount('/b', fromEntry('b.js'))]")
  expect((await request(`${url}/b`)).text).toBe('b')
})

test.each([
  ['in the callback', 'probe.close(next)'],
  ['after an await', 'await new Promise((resolve) => probe.close(resolve)); next()'],
  ['at once', 'probe.close(); next()'],
])('programs that close a server and listen on one port again %s keep their mounts', async (_when, close) => {
  // The one that closes first listens last.
  const source = (name, turn) => `const { createServer } = require('http')
    globalThis.second ??= new Promise((resolve) => { globalThis.done = resolve })
    const next = async () => {
      await ${turn}
      createServer((req, res) => res.end('${name}')).listen(3000, () => console.log('up', '${name}'))
      done()
    }
    const probe = createServer().listen(3000, async () => { ${close} })`
  const host = await mounted(
    { 'a.js': source('a', 'second'), 'b.js': source('b', '0') },
    "[mount('/a', fromEntry('a.js')), mount('/b', fromEntry('b.js'))]",
  )
  await Promise.all([host.until(/up a/), host.until(/up b/)])
  expect([(await request(`${host.url}/a`)).text, (await request(`${host.url}/b`)).text]).toEqual(['a', 'b'])
})

test("Fastify's second server for localhost does not listen past the mount", async () => {
  const source = `
    require('dns').lookup = ((lookup) => (host, options, done) =>
      host === 'localhost' && options.all ? done(null, [{ address: '127.0.0.1' }, { address: '127.0.0.2' }]) : lookup(host, options, done)
    )(require('dns').lookup)
    require('fastify')().get('/', async () => 'hello').listen({ port: 3000 }).then(() => console.log('up'))`
  const host = await mounted({ 'a.js': source }, "[mount('/x', fromEntry('a.js'))]")
  await host.until(/^up$/m)
  await expect(request(`http://127.0.0.2:${host.port}`)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  expect((await request(`${host.url}/x`)).text).toBe('hello')
})

test('close() stops the server and waits for its own requests, while other mounts go on', async () => {
  const files = {
    'a.js': `const server = require('http').createServer((req, res) => {
      server.close(() => console.log('closed'))
      server.getConnections((error, count) => console.log('open', count > 0))
      req.resume().on('end', () => { console.log('answering'); res.end('done') })
    }).listen(3000)`,
    'b.js': `${EXPRESS}.listen(3001)`,
  }
  const host = await mounted(files, "[mount('/a', fromEntry('a.js')), mount('/b', fromEntry('b.js'))]")
  const upload = await rawConnection(host.port, 'POST /a HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n1')
  await host.until(/open true/)
  expect([(await request(`${host.url}/a`)).status, (await request(`${host.url}/b/hello`)).status]).toEqual([
    503, 200,
  ])
  upload.write('2')
  await upload.until('done')
  await host.until(/answering\nclosed/)
})

test('at lifespan shutdown the server is closed, and a later close() of its own succeeds', async () => {
  const source = `const server = ${EXPRESS}.listen(3000).on('close', () => {
    console.log('closed')
    server.close((error) => console.log('again', error))
  })`
  const host = await mounted({ 'a.js': source }, "[mount('/', fromEntry('a.js'))]")
  host.child.kill('SIGTERM')
  expect(await host.exited).toBe(0)
  expect(host.output).toMatch(/^closed\n(?:again undefined\nhost closed|host closed\nagain undefined)\n$/m)
})

test("a program that exits once its server has closed waits for the other mounts' requests", async () => {
  const files = {
    'a.js': `const server = ${EXPRESS}.listen(3000); process.on('SIGTERM', () => { server.close(() => process.exit(0)); console.log('closing') })`,
    'b.js':
      "require('http').createServer((req, res) => { console.log('reading'); req.resume().on('end', () => res.end('done')) }).listen(3000)",
  }
  const host = await mounted(files, "[mount('/a', fromEntry('a.js')), mount('/b', fromEntry('b.js'))]")
  const upload = await rawConnection(host.port, 'POST /b HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n')
  await host.until(/reading/)
  host.child.kill('SIGTERM')
  await host.until(/closing/)
  upload.write('1')
  expect([await upload.closed, await host.exited]).toEqual([expect.stringMatching(/200 OK.*done/s), 0])
})

test('a program keeps its timeouts, and its connection listeners get each socket', async () => {
  const source = `
    const server = require('http').createServer({ connectionsCheckingInterval: 20, requestTimeout: 200 }, (req, res) => {
      if (req.method === 'GET') req.socket.setTimeout(20)
      else req.resume().on('error', () => {})
    })
    server.on('connection', (socket) => socket.on('close', () => console.log('gone', socket.tag)).tag = 'tagged')
    server.on('timeout', (socket) => { console.log('timeout'); socket.destroy() }).listen(${LOCAL}, () => console.log('up'))`
  const host = await mounted({ 'a.js': source }, "[mount('/', fromEntry('a.js'))]", '{ onError() {} }')
  const plain = project({ 'a.js': source }).node(['a.js'], { env: { PORT: host.asked } })
  await plain.until(/^up$/m)
  for (const [program, port] of [
    [plain, host.asked],
    [host, host.port],
  ]) {
    await expect(request(`http://127.0.0.1:${port}`)).rejects.toMatchObject({ code: 'ECONNRESET' })
    await program.until(/timeout\ngone tagged/)
    const slow = await rawConnection(port, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n1')
    expect(await slow.closed).toMatch(/^HTTP\/1.1 408 /)
  }
})

test('stripPrefix: false leaves the prefix in the URL', async () => {
  const source = "require('http').createServer((req, res) => res.end(req.url)).listen(3000)"
  const { url } = await mounted(
    { 'a.js': source },
    "[mount('/x', fromEntry('a.js', { stripPrefix: false }))]",
  )
  expect((await request(`${url}/x/a?b`)).text).toBe('/x/a?b')
})

describe('start-up fails with the file, the cause and what to do, and leaves no port open, when a program', () => {
  const SIDE = `require('net').createServer().listen(${LOCAL});`
  const FATAL = "process.on('uncaughtException', () => process.exit(1));"
  test.each([
    [
      'never listens',
      'a.js',
      'setInterval(() => {}, 99).unref(); setTimeout(() => {}, 3000)',
      /a.js has not listened .* within 500 ms. If it needs longer, raise/,
    ],
    [
      'has nothing to do',
      'a.js',
      '',
      /a.js has not listened .* nothing left to do.* It must call listen\(\)/,
    ],
    ['throws', 'a.js', `${SIDE} throw new Error('boom')`, /a.js threw .*boom \(.*a.js:1\)/],
    ['throws as an ES module', 'a.mjs', "await 0; throw new Error('boom')", /a.mjs threw .*boom/],
    [
      'throws right after it listens',
      'a.js',
      `${EXPRESS}.listen(3000); throw new Error('boom')`,
      /a.js threw .*boom/,
    ],
    ['throws later', 'a.js', `${SIDE} setTimeout(() => { throw new Error('boom') }, 5)`, /a.js threw .*boom/],
    ['rejects', 'a.js', "Promise.reject(new Error('no database'))", /a.js threw .*no database/],
    ['asks for no valid port', 'a.js', `${EXPRESS}.listen(70000)`, /a.js threw .*65536/],
    [
      'exits',
      'a.js',
      `${SIDE} setTimeout(() => { process.exit(3); console.log('went on') })`,
      /a.js exited \(3\)/,
    ],
    [
      'exits in its handler of uncaught exceptions',
      'a.js',
      `${FATAL} setTimeout(() => { throw new Error('boom') })`,
      /a.js threw .*boom/,
    ],
    [
      'exits, and again in its handler of uncaught exceptions',
      'a.js',
      `${FATAL} setTimeout(() => process.exit(3))`,
      /a.js exited \(3\)/,
    ],
    ['is an ES module with a syntax error', 'a.mjs', 'let let', /a.mjs threw .*"node a.mjs" shows the line/],
    ['opens only a net server', 'a.js', SIDE, /opened a server that is not HTTP on port \d+. Only/],
    [
      'opens only an HTTP/2 server',
      'a.js',
      `require('http2').createServer().listen(${LOCAL})`,
      /opened an HTTP\/2 server .*allowHTTP1/,
    ],
    ['forks', 'a.js', "require('cluster').fork()", /a.js forks with cluster.*--workers/],
    ['listens too late', 'a.js', `setTimeout(() => ${EXPRESS}.listen(${LOCAL}), 900)`, /within 500 ms/],
    ['is saved as UTF-16', 'a.js', Buffer.from('\ufeffconsole.log(1)', 'utf16le'), /a.js is saved as UTF-16/],
    ['is missing', 'b.js', '', /Cannot find the module "a.js"/],
  ])('%s', async (_name, file, source, message) => {
    const entry = file.replace('b', 'a')
    const host = `
      import { fromEntry, mount, router, serve, withLifespan } from 'asgi-bridge'
      const first = withLifespan(async () => {}, () => () => console.log('first stopped'))
      const app = router([mount('/a', first), mount('/b', fromEntry('${entry}', { timeout: 500 }))])
      await serve(app, { port: 0 }).catch((error) => console.log(error.code, error.message))`
    const program = project({ [file]: source, 'host.mjs': host }, PACKAGES).node(['host.mjs'], {
      env: { PORT: await freePort() },
    })
    // A port that stayed open would keep the process alive.
    expect(await program.exited).toBe(0)
    expect(program.output).toMatch(/^first stopped\nERR_ASGI_STARTUP_FAILED [^\n]*\n$/)
    expect(program.output).toMatch(message)
  })
})

describe('a function as the entry', () => {
  const entry = async () => {
    const { createServer } = await import('node:http')
    createServer((req, res) => res.end(req.url)).listen(3000)
  }

  test('runs on a host that has no address', async () => {
    const { listen } = Server.prototype
    const client = await testClient(router([mount('/x', fromEntry(entry))]))
    expect([await (await client.fetch('/x/a')).text(), Server.prototype.listen]).toEqual(['/a', listen])
    await client.close()
  })

  test('starts with the first request where there is no lifespan', async () => {
    const { url } = await served(fromEntry(entry), { lifespan: 'off' })
    const answers = await Promise.all([request(`${url}/a`), request(`${url}/b`)])
    expect(answers.map(({ text }) => text)).toEqual(['/a', '/b'])
  })
})

test.each([
  [42, {}],
  ['', {}],
  ['a.js', { args: 'a b' }],
  ['a.js', { port: 'http' }],
  ['a.js', { timeout: -1 }],
])('fromEntry(%j, %j) is refused at once', (entry, options) => {
  expect(() => fromEntry(entry, options)).toThrow(
    expect.objectContaining({ code: 'ERR_ASGI_INVALID_OPTION' }),
  )
})
