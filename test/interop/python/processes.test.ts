import { once } from 'node:events'
import { readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { runProgram, temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'
import { APPS, ENV, isRunning, OLDEST, project, pythonApp, servedPython, wsgiSource } from './pythons.js'

const start = (options, serveOptions) => servedPython('pep3333', options, serveOptions)
const codes = (errors) => errors.map(({ code }) => code)

function warnings() {
  const lines = []
  const spy = vi.spyOn(console, 'error').mockImplementation((...parts) => lines.push(parts.at(-1)))
  onTestFinished(() => spy.mockRestore())
  return lines
}

test('a process that dies gives its requests a 502 or a cut, takes its children along, and is replaced', async () => {
  const logged = warnings()
  const { url, json, status, lines, errors } = await start()
  const [pid, child] = [await json('/pid'), await json('/child')]
  const bystander = status('/held')
  await expect.poll(() => lines).toContain('held')
  expect(await Promise.all([status('/die'), bystander])).toEqual([502, 502])
  expect(errors[0].message).toMatch(/"pep3333" with .*python exited with code 7/)
  expect(await json('/pid')).not.toBe(pid)
  await expect.poll(() => isRunning(child)).toBe(false)
  await expect(request(`${url}/die?midway`)).rejects.toThrow()
  expect([await status('/garble'), await status('/pid')]).toEqual([502, 200])
  expect(logged.map((line) => /starts (.*)\./.exec(line)[1])).toEqual(['now', 'in 100 ms', 'in 200 ms'])
})

test('while no replacement starts, requests get a 502 with the cause, and then it recovers', async () => {
  warnings()
  const source = `import os\nassert not os.path.exists('broken'), 'a bad deploy'\n${wsgiSource('os.getpid()')}`
  const cwd = project({ 'app.py': source })
  const { json, status, errors } = await servedPython('app', { cwd })
  writeFileSync(join(cwd, 'broken'), '')
  process.kill(await json('/'), 'SIGKILL')
  await expect
    .poll(async () => [await status('/'), errors.at(-1)?.code])
    .toEqual([502, 'ERR_ASGI_PYTHON_START'])
  expect(errors.at(-1).message).toMatch(/a bad deploy/)
  rmSync(join(cwd, 'broken'))
  await expect.poll(() => status('/')).toBe(200)
})

test('with no lifespan, an app that has not started is tried again for a later request', async () => {
  const cwd = project({})
  const { status } = await servedPython('app', { cwd }, { lifespan: 'off' })
  expect(await status('/')).toBe(502)
  writeFileSync(join(cwd, 'app.py'), wsgiSource())
  await expect.poll(() => status('/')).toBe(200)
})

test("a worker whose loop has ended is replaced, though the app's threads run on", async () => {
  warnings()
  const { status, lines } = await servedPython('messages')
  expect([await status('/exits'), await status('/pid')]).toEqual([502, 200])
  expect(lines).toContain('SystemExit: 3')
})

test('a websocket closes with 1011 if its process dies, and with 1012 if that is asked to stop', async () => {
  warnings()
  const { wsUrl, json, lines } = await servedPython('messages')
  for (const [signal, code] of [
    ['SIGKILL', 1011],
    ['SIGTERM', 1012],
  ]) {
    const { closed } = await openSocket(`${wsUrl}/collect`)
    process.kill(await json('/pid'), signal)
    expect((await closed).code).toBe(code)
  }
  await expect.poll(() => lines).toContain('shutdown')
})

test('a process that gets SIGTERM finishes its requests first', async () => {
  warnings()
  const { json, lines, errors } = await start()
  const pid = await json('/pid')
  const slow = json('/nap?0.5')
  await expect.poll(() => lines).toContain('napping')
  process.kill(pid, 'SIGTERM')
  expect(await slow).toBe(pid)
  await expect.poll(() => isRunning(pid)).toBe(false)
  expect([await json('/pid'), errors]).toEqual([expect.any(Number), []])
})

test('a request past timeout gets a 504, and the process is replaced once all its threads are stuck', async () => {
  warnings()
  const { json, status, errors } = await start({ threads: 2, timeout: 400 })
  const pid = await json('/pid')
  expect([await status('/held'), await json('/pid'), await json('/free')]).toEqual([504, pid, 0])
  // That thread has come back.
  expect([await status('/nap?600'), await json('/pid')]).toEqual([504, pid])
  expect(await status('/nap?600')).toBe(504)
  expect(await json('/pid')).not.toBe(pid)
  await expect.poll(() => isRunning(pid)).toBe(false)
  expect(codes(errors)).toEqual(Array(3).fill('ERR_ASGI_UPSTREAM_TIMEOUT'))
})

test.each([
  ["holds the interpreter's lock", 'pep3333', '/seize'],
  ['blocks its event loop', 'messages', '/block'],
])('a process that %s is replaced, and the next request waits for that', async (_name, target, path) => {
  warnings()
  const { json, status } = await servedPython(target, { timeout: 400 })
  const pid = await json('/pid')
  expect(await status(path)).toBe(504)
  expect(await json('/pid')).not.toBe(pid)
  await expect.poll(() => isRunning(pid)).toBe(false)
})

test('a blocked process is replaced even if websockets have filled its channel, so that no request gets in', async () => {
  warnings()
  const { wsUrl, json, status, lines } = await servedPython('messages', {
    timeout: 2000,
    shutdownTimeout: 4000,
  })
  const pid = await json('/pid')
  const sockets = await Promise.all(Array.from({ length: 8 }, () => openSocket(`${wsUrl}/jam`)))
  sockets[0].ws.send('')
  await expect.poll(() => lines).toContain('jammed')
  for (const { ws } of sockets) {
    ws.send(Buffer.alloc(500_000))
    // The server has read the message by the time that it answers the ping behind it.
    ws.ping()
    await once(ws, 'pong')
  }
  expect(await status('/pid')).toBe(504)
  expect(await json('/pid')).not.toBe(pid)
  await expect.poll(() => isRunning(pid)).toBe(false)
})

test('past maxWaiting a request gets a 503, and one that leaves the queue frees its place and never runs', async () => {
  const { port, status, lines, errors } = await start({ threads: 1, maxWaiting: 1 })
  const first = status('/nap?1.5')
  await expect.poll(() => lines).toEqual(['napping'])
  const waiting = await rawConnection(port, 'GET /held HTTP/1.1\r\nHost: a\r\n\r\n')
  expect([await status('/pid'), codes(errors)]).toEqual([503, ['ERR_ASGI_PYTHON_BUSY']])
  waiting.socket.resetAndDestroy()
  await expect.poll(() => status('/pid')).toBe(200)
  expect([await first, lines]).toEqual([200, ['napping']])
})

test.each(['pep3333', 'messages'])(
  '%s gets a body that arrived before its client left, even from the queue',
  async (target) => {
    const { port, lines, errors } = await servedPython(target, { threads: 1 })
    const sizes = [0, 5, 60_000, 300_000]
    for (const size of sizes.toReversed()) {
      const { socket } = await rawConnection(port)
      socket.end(`POST /store HTTP/1.1\r\nHost: a\r\nContent-Length: ${size}\r\n\r\n${'x'.repeat(size)}`)
    }
    const stored = () => lines.flatMap((line) => (line.startsWith('stored') ? Number(line.slice(7)) : []))
    await expect.poll(() => stored().toSorted((a, b) => a - b)).toEqual(sizes)
    expect(errors).toEqual([])
  },
)

test('requests are spread over the processes, and the others serve while one is replaced', async () => {
  warnings()
  const { json } = await start({ processes: 2, threads: 1 })
  const pids = await Promise.all([json('/nap?0.3'), json('/nap?0.3')])
  expect(new Set(pids).size).toBe(2)
  process.kill(pids[0], 'SIGKILL')
  await expect.poll(() => json('/pid').catch(String)).toBe(pids[1])
  expect(await json('/variables')).toMatchObject({ 'wsgi.multiprocess': true })
})

test("close() gives the app's threads and atexit handlers the whole shutdownTimeout", async () => {
  const prelude = `import atexit, concurrent.futures, time
atexit.register(print, 'at exit')
mailer = concurrent.futures.ThreadPoolExecutor()`
  const source = prelude + wsgiSource("mailer.submit(lambda: time.sleep(3) or print('mailed'))")
  const cwd = project({ 'app.py': source })
  const { status, close, lines } = await servedPython('app', { cwd, shutdownTimeout: 60_000 })
  expect(await status('/')).toBe(200)
  await close()
  expect(lines).toEqual(['mailed', 'at exit'])
})

test('close() runs atexit, and ends a process that a thread keeps alive', async () => {
  const logged = warnings()
  const prelude = `import atexit, threading, time, os
atexit.register(print, 'at exit')
if os.environ.get('LINGER'): threading.Thread(target=time.sleep, args=(600,)).start()`
  const cwd = project({ 'app.py': prelude + wsgiSource('os.getpid()') })
  for (const [LINGER, printed] of [
    ['', ['at exit']],
    ['1', []],
  ]) {
    const { json, close, lines } = await servedPython('app', { cwd, env: { LINGER } })
    const pid = await json('/')
    await close()
    expect([isRunning(pid), lines]).toEqual([false, printed])
  }
  expect(logged).toEqual([expect.stringMatching(/killed after 8000 ms.*thread/)])
})

test('two hosts share the processes until the last closes, and a third starts them again', async () => {
  const { app } = pythonApp('pep3333')
  const pidOf = async ({ url }) => Number((await request(`${url}/pid`)).text)
  const [first, second] = [await served(app), await served(app)]
  const pid = await pidOf(first)
  await first.close()
  expect(await pidOf(second)).toBe(pid)
  await second.close()
  expect([isRunning(pid), isRunning(await pidOf(await served(app)))]).toEqual([false, true])
})

function runServer(script, env) {
  const head = `import { fromPython, serve } from 'asgi-bridge'
    const app = fromPython('pep3333', ${JSON.stringify({ python: OLDEST, cwd: APPS })})\n`
  return runProgram(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', head + script], {
    env: { ...ENV, ...env },
  })
}

test('nothing outlives a server that gets SIGKILL, even a process that runs no Python code', async () => {
  const TMPDIR = temporaryFolder()
  const program = runServer('console.log((await serve(app, { port: 0 })).url)', {
    TMPDIR,
    TSX_DISABLE_CACHE: '1',
  })
  const [, url] = await program.until(/(http:\S+)\n/)
  const pids = await Promise.all(['pid', 'child'].map(async (path) => (await fetch(`${url}/${path}`)).json()))
  expect(pids.map(isRunning)).toEqual([true, true])
  fetch(`${url}/seize`).catch(() => {})
  await program.until(/seized/)
  program.child.kill('SIGKILL')
  await expect.poll(() => pids.map(isRunning)).toEqual([false, false])
  expect(readdirSync(TMPDIR).filter((name) => !name.startsWith('tsx-'))).toEqual([])
})

test('with no folder for temporary files, what the app prints still reaches the log', async () => {
  vi.stubEnv('TMPDIR', '/missing')
  onTestFinished(() => vi.unstubAllEnvs())
  const { status, lines } = await start()
  expect(await status('/nap?0')).toBe(200)
  await expect.poll(() => lines).toEqual(['napping'])
})

test('with no lifespan the first request starts the process, which does not keep Node alive', async () => {
  const program = runServer(`const server = await serve(app, { port: 0, lifespan: 'off' })
    console.log(await (await fetch(server.url + '/pid')).text())
    await server.close()`)
  expect(await program.exited).toBe(0)
  await expect.poll(() => isRunning(Number(/^\d+/.exec(program.output)[0]))).toBe(false)
})
