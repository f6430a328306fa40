import { realpathSync } from 'node:fs'
import { expect, test } from 'vitest'
import { EXPRESS, PACKAGES } from '../../adapters/entry/programs.js'
import { request } from '../../support/clients.js'
import { freePort } from '../../support/processes.js'
import { useCli } from '../cli.js'

const project = useCli()
const NO_PORT = { env: { PORT: undefined } }
const LOCAL = "process.env.PORT, '127.0.0.1'"
const start = (source, args = [], options = undefined, file = 'app.js') =>
  project({ [file]: source }, PACKAGES).start([file, ...args], options)

test.each([
  ['it has a #! line', '#!/usr/bin/env node\nsetTimeout(main, 20)'],
  ['it has no parent', 'if (!module.parent) setTimeout(main, 20)'],
  ['it is the main module', 'if (require.main === module) main()'],
])('a program that exports a function and listens in another file is served, when %s', async (_how, call) => {
  const { url } = await project(
    {
      'cli.js': `${call}\nfunction main(argv) { require('./server.js') }\nmodule.exports = main`,
      'server.js': `${EXPRESS}.listen(${LOCAL})`,
    },
    PACKAGES,
  ).start(['cli.js'])
  expect((await request(`${url}/hello`)).text).toBe('hello')
})

test.each([
  ['a function with a default argument', 'function start(options = {}) {}'],
  ['a class', 'class Service { constructor(name, settings, log) {} }'],
])('a program that exports %s is served at the port that it asks for', async (_what, exported) => {
  const asked = await freePort()
  const { url, port } = await start(
    `module.exports = ${exported}; ${EXPRESS}.listen(${asked}, '127.0.0.1')`,
    [],
    NO_PORT,
  )
  expect([port, (await request(`${url}/hello`)).text]).toEqual([asked, 'hello'])
})

test.each([
  ['another server', 'createServer()'],
  ['its own server', 'server'],
])('a module with exports that tries its port with %s is served', async (_what, probe) => {
  const source = `import { once } from 'node:events'
    import { createServer } from 'node:http'
    export default { version: 1 }
    const server = createServer((req, res) => res.end('hello'))
    const probe = ${probe}
    await once(probe.listen(${LOCAL}), 'listening')
    await once(probe.close(), 'close')
    server.listen(${LOCAL})`
  const { url } = await start(source, [], { env: { PORT: await freePort() } }, 'app.mjs')
  expect((await request(url)).text).toBe('hello')
})

test("the files of a module that exports its app find the project's folder through require.main", async () => {
  const { start: run, folder } = project(
    {
      'app.js': `const { root, word } = require('./lib/settings.js')
        module.exports = require('express')().use((req, res) => res.json([root, word, require.main === module]))`,
      'lib/settings.js': `exports.root = require('path').dirname(require.main.filename)
        exports.word = require.main.require('./word.js')`,
      'word.js': "module.exports = 'hello'",
    },
    PACKAGES,
  )
  const { url } = await run(['app.js'])
  expect(JSON.parse((await request(url)).text)).toEqual([realpathSync(folder), 'hello', false])
})

test('a program that exports its start function runs once', async () => {
  const { output } = await start(`console.log('loading')
    function start() { ${EXPRESS}.listen(${LOCAL}) }
    module.exports = { start }
    if (require.main === module) start()`)
  expect(output.match(/loading/g)).toHaveLength(1)
})

test('a module that exports its app is told that its main block is left out', async () => {
  const { output } = await start(
    `module.exports = ${EXPRESS}; if (require.main === module) throw new Error()`,
  )
  expect(output).toMatch(/main module is left out.*--interface entry/)
})

const AWAITS_CLOSE = `import { once } from 'node:events'
  import { createServer } from 'node:http'
  const listener = createServer((req, res) => res.end('hello')).listen(${LOCAL})
  setInterval(() => {}, 1000)
  await once(listener, 'close')`

test('a program with exports may await the end of its server', async () => {
  const { url } = await start(`export const version = 1; ${AWAITS_CLOSE}`, [], undefined, 'app.mjs')
  expect((await request(url)).text).toBe('hello')
})

test('a module that exports a server and never finishes loading is told what to add', async () => {
  const program = project({ 'app.mjs': `${AWAITS_CLOSE}; export default listener` }).run([
    'app.mjs',
    '--entry-timeout',
    '2s',
  ])
  expect(await program.exited).toBe(1)
  expect(program.output).toMatch(/app.mjs has called listen.*--interface entry/)
})

test('a module that exports an app and is slow to load is named in the log, and then served', async () => {
  const source = `await new Promise((resolve) => process.stdin.once('data', resolve))
    export default (req, res) => res.end('hello')`
  const program = project({ 'app.mjs': source }).run([
    'app.mjs',
    '--interface',
    'node',
    '--entry-timeout',
    '50ms',
  ])
  await program.until(/app.mjs is still loading after 50 ms/)
  program.child.stdin.end('go on')
  const [, url] = await program.until(/Listening on (\S+) /)
  expect((await request(url)).text).toBe('hello')
})
