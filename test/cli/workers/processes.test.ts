import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { asgiApp, useCli } from '../cli.js'
import { steadyLoad } from '../steady-load.js'

const project = useCli()
const WORKERS = ['app.mjs', '--workers', '2', '--no-access-log']
const ENDLESS = 'GET /endless HTTP/1.1\r\nHost: a\r\n\r\n'
const PID = { 'app.mjs': asgiApp('process.pid') }
const pidsOf = ({ output }) => [...output.matchAll(/Worker (\d+) is ready/g)].map(([, pid]) => Number(pid))
const count = ({ output }, text) => output.split(text).length - 1

describe.each([
  ['one process', [], 1],
  ['workers', ['--workers', '2'], 2],
])('shutdown of %s', (_name, flags, processes) => {
  test.each([
    ['SIGTERM', (child) => child.kill('SIGTERM')],
    ['SIGINT to the whole group', (child) => process.kill(-child.pid, 'SIGINT')],
  ])(
    '%s finishes requests, closes websockets with 1012, runs lifespan shutdown and exits 0',
    async (_how, signal) => {
      const source = `
      import { consumer, fromFetch, protocolRouter, withLifespan } from 'asgi-bridge'
      setInterval(() => {}, 1000)
      const websocket = consumer(async (socket) => { await socket.accept(); await socket.closed })
      const http = fromFetch(async (request) => { console.log('reading'); return new Response(await request.text()) })
      export default withLifespan(protocolRouter({ http, websocket }), () => () => console.log('lifespan shutdown'))`
      const program = await project({ 'app.mjs': source }).start(['app.mjs', ...flags])
      const { closed } = await openSocket(program.url)
      const upload = await rawConnection(
        program.port,
        'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\ndo',
      )
      await program.until(/reading/)
      signal(program.child)
      expect((await closed).code).toBe(1012)
      await program.until(/Shutting down/)
      upload.write('ne')
      expect(await upload.closed).toMatch(/^HTTP\/1.1 200 .*done/s)
      expect([await program.exited, count(program, 'lifespan shutdown')]).toEqual([0, processes])
    },
  )

  test('what is left at the deadline is disconnected, and the socket file is removed', async () => {
    const { start, folder } = project(PID)
    const program = await start(['app.mjs', '--uds', 'a.sock', '--shutdown-timeout', '100ms', ...flags])
    const endless = request('http://localhost/endless', { socketPath: `${folder}/a.sock` }).catch(() => 'cut')
    await request('http://localhost/', { socketPath: `${folder}/a.sock` })
    program.child.kill('SIGTERM')
    expect([await endless, await program.exited, existsSync(`${folder}/a.sock`)]).toEqual(['cut', 0, false])
  })

  test('a second signal hurries it, and lifespan shutdown still runs', async () => {
    const program = await project(PID).start(['app.mjs', '--shutdown-timeout', '10m', ...flags])
    await (await rawConnection(program.port, ENDLESS)).until('pid')
    program.child.kill('SIGTERM')
    await program.until(/Shutting down/)
    await expect.poll(() => request(program.url).catch(({ code }) => code)).toBe('ECONNREFUSED')
    program.child.kill('SIGTERM')
    expect([await program.exited, count(program, 'lifespan shutdown')]).toEqual([0, processes])
  })

  test('a lifespan shutdown that fails gives exit code 1', async () => {
    const files = { 'app.mjs': asgiApp('1', "return () => { throw new Error('unsaved') }") }
    const program = await project(files).start(['app.mjs', ...flags])
    program.child.kill('SIGTERM')
    expect([await program.exited, program.output]).toEqual([1, expect.stringContaining('unsaved')])
  })

  test('a lifespan shutdown that hangs is given up after a second signal', async () => {
    const files = { 'app.mjs': asgiApp('1', "return () => new Promise(() => console.log('hanging'))") }
    const program = await project(files).start(['app.mjs', ...flags])
    program.child.kill('SIGTERM')
    await program.until(/hanging/)
    program.child.kill('SIGTERM')
    expect(await program.exited).toBe(1)
  })

  test('a start-up that hangs can be stopped', async () => {
    const files = { 'app.mjs': "console.log('loading'); await new Promise((done) => setTimeout(done, 1e6))" }
    const program = project(files).run(['app.mjs', '--shutdown-timeout', '100', ...flags])
    await program.until(/loading/)
    program.child.kill('SIGTERM')
    expect(await program.exited).toBe(0)
  })
})

describe('workers', () => {
  test('connections are dealt to all of them', async () => {
    const program = await project(PID).start(WORKERS)
    const seen = new Set()
    for (let i = 0; i < 6; i++) seen.add(Number((await request(program.url)).text))
    expect(seen).toEqual(new Set(pidsOf(program)))
    expect(seen.size).toBe(2)
  })

  test('a slow head gets 408 from them too', async () => {
    const { port } = await project(PID).start([...WORKERS, '--headers-timeout', '200'])
    expect(await (await rawConnection(port, 'GET / HT')).closed).toMatch(/^HTTP\/1.1 408 /)
  })

  test.each([
    ['throws', "throw new Error('boom')", /boom/],
    ['exits', 'process.exit(3)', /exited \(3\) before it had started/],
  ])(
    'an app that %s at start-up gives one message, exit code 1 and no loop',
    async (_how, source, message) => {
      const program = project({ 'app.mjs': `console.log('attempt'); ${source}` }).run(WORKERS)
      expect(await program.exited).toBe(1)
      expect(program.output).toMatch(message)
      expect(count(program, 'error: ')).toBe(1)
      expect(count(program, 'attempt')).toBeLessThanOrEqual(2)
    },
  )

  test('none outlives a parent that is killed, and each runs lifespan shutdown', async () => {
    const program = await project(PID).start(WORKERS)
    await (await rawConnection(program.port, ENDLESS)).until('pid')
    program.child.kill('SIGKILL')
    // The output closes only when every process that shares it has gone.
    expect([await program.exited, count(program, 'lifespan shutdown')]).toEqual(['SIGKILL', 2])
  })

  test('a connection on its way to a worker that dies goes to its successor', async () => {
    const program = await project(PID).start(['app.mjs', '--workers', '1'])
    const [first] = pidsOf(program)
    process.kill(first, 'SIGSTOP')
    const waiting = await rawConnection(program.port, 'GET / HTTP/1.0\r\n\r\n')
    // Nothing shows from outside that the primary has passed it on.
    await sleep(100)
    process.kill(first, 'SIGKILL')
    expect(await waiting.closed).toMatch(/^HTTP\/1.1 200 /)
  })

  test('under load, kill -9 of one loses only what it held, and it is replaced', async () => {
    const program = await project(PID).start(WORKERS)
    const load = steadyLoad(program.url)
    await expect.poll(() => load.answers.size).toBe(2)
    process.kill(pidsOf(program)[0], 'SIGKILL')
    await expect.poll(() => load.answers.size).toBe(3)
    await load.stop()
    expect(load.failures.length).toBeLessThanOrEqual(load.clients)
  })

  test('one that keeps dying is replaced ever more slowly', async () => {
    const program = await project(PID).start(['app.mjs', '--workers', '1'])
    for (let deaths = 0; deaths < 4; deaths++) {
      process.kill(pidsOf(program)[deaths], 'SIGKILL')
      await expect.poll(() => pidsOf(program).length).toBe(deaths + 2)
    }
    expect(program.output.match(/(?<=replaced in )\d+/g)).toEqual(['0', '100', '200', '400'])
  })

  test('when none is left and none will start, the exit code is 1', async () => {
    const { start, write } = project(PID)
    const program = await start(WORKERS)
    write('app.mjs', "throw new Error('boom')")
    for (const pid of pidsOf(program)) process.kill(pid, 'SIGKILL')
    expect([await program.exited, program.output]).toEqual([1, expect.stringContaining('No worker is left')])
  })
})

describe('SIGHUP', () => {
  test('under load it brings in new code and a new env file, and loses no request', async () => {
    const { start, write } = project({ 'app.mjs': asgiApp("'code0 ' + process.env.V"), e: 'V=env0' })
    const program = await start([...WORKERS, '--env-file', 'e'])
    const load = steadyLoad(program.url)
    for (let round = 1; round <= 3; round++) {
      await expect.poll(() => load.answers.get(`code${round - 1} env${round - 1}`) ?? 0).toBeGreaterThan(20)
      write('app.mjs', asgiApp(`'code${round} ' + process.env.V`))
      write('e', `V=env${round}`)
      program.child.kill('SIGHUP')
      await expect.poll(() => count(program, 'lifespan shutdown')).toBe(2 * round)
    }
    await load.stop()
    expect(load.failures).toEqual([])
    expect((await request(program.url)).text).toBe('code3 env3')
  })

  test('a connection that has sent nothing yet is still served by the worker that retires', async () => {
    const program = await project(PID).start(['app.mjs', '--workers', '1', '--idle-grace', '4s'])
    const silent = await rawConnection(program.port)
    await request(program.url)
    program.child.kill('SIGHUP')
    await program.until(/Replaced the workers/)
    silent.write('GET / HTTP/1.0\r\n\r\n')
    expect(await silent.closed).toMatch(new RegExp(`${pidsOf(program)[0]}$`))
  })

  test('the old workers stay if the new code does not start, or hangs, and a later fix is taken', async () => {
    const { start, write } = project({ 'app.mjs': asgiApp("'old'") })
    const program = await start([...WORKERS, '--shutdown-timeout', '500'])
    for (const [source, sign] of [
      ['export default {{', /the old workers stay.*SyntaxError/s],
      ["console.log('hanging'); await new Promise(() => {})", /hanging/],
    ]) {
      write('app.mjs', source)
      program.child.kill('SIGHUP')
      await program.until(sign)
      expect((await request(program.url)).text).toBe('old')
    }
    write('app.mjs', asgiApp("'new'"))
    program.child.kill('SIGHUP')
    await program.until(/Replaced the workers/)
    expect((await request(program.url)).text).toBe('new')
  })

  test('without workers it says what to do, and the server goes on', async () => {
    const program = await project(PID).start(['app.mjs'])
    program.child.kill('SIGHUP')
    await program.until(/--workers 1/)
    expect((await request(program.url)).status).toBe(200)
  })
})

test('--reload follows changes to imported files and new folders, and survives a broken one', async () => {
  const { start, write } = project({
    'app.mjs': `import word from './lib/word.mjs'; ${asgiApp('word')}`,
    'lib/word.mjs': "export default 'one'",
  })
  const program = await start(['app.mjs', '--reload'])
  const word = async () => (await request(program.url)).text
  write('lib/word.mjs', 'export default {{')
  await program.until(/did not start/)
  write('lib/new/word.mjs', "export default 'two'")
  write('lib/word.mjs', "export { default } from './new/word.mjs'")
  await expect.poll(word).toBe('two')
  write('lib/new/word.mjs', "export default 'three'")
  await expect.poll(word).toBe('three')
})
