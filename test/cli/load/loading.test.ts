import { describe, expect, test } from 'vitest'
import { openSocket, request } from '../../support/clients.js'
import { asgiApp, useCli } from '../cli.js'

const project = useCli()
const PACKAGES = ['express', 'koa', 'fastify', 'hono', 'ws']
const EXPRESS = "require('express')().use((req, res) => res.send('ok'))"
const WSGI = "export default (environ, start) => (start('200 OK', []), [Buffer.from('ok')])"

describe('what is served', () => {
  test.each([
    ['an ASGI app', 'app.mjs', asgiApp()],
    ['an Express or Connect app', 'app.cjs', `module.exports = ${EXPRESS}`],
    ['an Express or Connect app', 'app.cjs', `module.exports = { other: 1, app: ${EXPRESS} }`],
    ['an Express or Connect app', 'app.cjs', `exports.__esModule = true; exports.default = ${EXPRESS}`],
    ['an Express or Connect app', 'app.cjs:api.web', `exports.api = { web: ${EXPRESS} }`],
    ['an Express or Connect app', 'app.cjs:make --factory', `exports.make = async () => ${EXPRESS}`],
    [
      'a Koa app',
      'app.mjs',
      "import Koa from 'koa'; export const app = new Koa().use((ctx) => { ctx.body = 'ok' })",
    ],
    ['a Fastify app', 'app.cjs', "module.exports = require('fastify')().get('/', async () => 'ok')"],
    [
      'a fetch handler',
      'app.mjs',
      "import { Hono } from 'hono'; export default new Hono().get('/', (c) => c.text('ok'))",
    ],
    ['a fetch handler', 'app.mjs', "export default { fetch: () => new Response('ok') }"],
    ['a fetch handler', 'app.mjs --interface fetch', "export default (request) => new Response('ok')"],
    ['a Node (req, res) handler', 'app.mjs --interface node', "export default (req, res) => res.end('ok')"],
    ['a WSGI app', 'app.mjs --interface wsgi', WSGI],
    ['a WSGI app on 2 threads', 'app.mjs --interface wsgi --threads 2', WSGI],
  ])('%s is recognised and named: %s (%#)', async (found, line, source) => {
    const { url, output } = await project({ [line.split(/[: ]/)[0]]: source }, PACKAGES).start(
      line.split(' '),
    )
    expect(output).toContain(`Found ${found} in app.`)
    expect((await request(url)).text).toBe('ok')
  })

  test("an http.Server keeps its websockets, and the file's ending may be left out", async () => {
    const source = `const server = require('http').createServer()
      new (require('ws').WebSocketServer)({ server }).on('connection', (ws) => ws.send('hello'))
      exports.server = server`
    const { url } = await project({ 'app.js': source }, PACKAGES).start(['app:server'])
    expect(await (await openSocket(url)).next()).toBe('hello')
  })

  test.each(['module', 'commonjs'])('TypeScript loads through tsx in a package of type %s', async (type) => {
    const files = {
      'package.json': JSON.stringify({ type }),
      'app.ts':
        "import { Word } from './word.js'\nexport default { fetch: (): Response => new Response(Word.Ok) }",
      'word.ts': "export enum Word { Ok = 'ok' }",
    }
    expect((await request((await project(files, ['tsx']).start(['app.ts'])).url)).text).toBe('ok')
  })

  test.each([
    [[], 'true'],
    [['--light-fetch', '--workers', '1'], 'false'],
  ])("with %j, that Response is Node's own is %s", async (flags, own) => {
    const source = `const own = (await fetch('data:,')).constructor === Response
      export default { fetch: () => new Response(String(own)) }`
    const { url } = await project({ 'app.mjs': source }).start(['app.mjs', ...flags])
    expect((await request(url)).text).toBe(own)
  })

  test('an app that also listens by itself is served, with a warning', async () => {
    const source = `module.exports = ${EXPRESS}; module.exports.listen(0, '127.0.0.1')`
    const program = await project({ 'app.js': source }, PACKAGES).start(['app.js'])
    await program.until(/warning: app.js calls listen\(\) itself/)
    expect((await request(program.url)).text).toBe('ok')
  })

  test('a call of listen() behind the usual guard does not run', async () => {
    const source = `module.exports = ${EXPRESS}; if (require.main === module) throw new Error('main')`
    expect((await request((await project({ 'app.js': source }, PACKAGES).start(['app.js'])).url)).text).toBe(
      'ok',
    )
  })
})

describe('what is refused', () => {
  test.each([
    ['a missing file', 'other.js', '', /Cannot find the module "other.js" in .*Give the path/],
    [
      'a missing export',
      'app.js:nope',
      'exports.web = () => {}',
      /no export "nope"; it exports web.*app.js:web/,
    ],
    ['no export', 'app.js', '', /exports nothing\. Add "export default app"/],
    [
      'a throw on import',
      'app.js',
      "throw new Error('boom')",
      /threw while it was imported.*\n.*boom\n.*app.js:1/,
    ],
    [
      'a missing dependency',
      'app.js',
      "require('absent')",
      /threw while it was imported.*Cannot find module 'absent'/s,
    ],
    ['a value that is no app', 'app.js', 'module.exports = 42', /is 42, which is no app/],
    ['a bare (req, res) function', 'app.js', 'module.exports = (req, res) => {}', /--interface node/],
    ['an app given as a factory', 'app.js --factory', `module.exports = ${EXPRESS}`, /Leave the flag out/],
    [
      'a factory that throws',
      'app.js --factory',
      "module.exports = () => { throw new Error('boom') }",
      /factory.*boom/s,
    ],
    [
      'a failed lifespan start-up',
      'app.mjs',
      asgiApp('', "throw new Error('no database')"),
      /failed: no database/,
    ],
    ['a start-up that waits for nothing', 'app.mjs', 'await new Promise(() => {})', /waits at start-up/],
    ['TSX without tsx', 'app.tsx', '', /npm install tsx/],
  ])('%s gives one message and exit code 1', async (_name, line, source, message) => {
    const files = { 'app.js': source, 'app.mjs': source, 'app.tsx': source }
    const program = project(files, PACKAGES).run(line.split(' '))
    expect(await program.exited).toBe(1)
    expect(program.output).toMatch(message)
    expect(program.output.match(/^\S/gm)).toHaveLength(1)
    expect(program.output).not.toContain('node:internal')
  })
})
