import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fromCgi } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { signal } from '../../support/apps.js'
import { rawConnection } from '../../support/clients.js'
import { runProgram } from '../../support/processes.js'
import { folderWith, HEAD, isRunning, loggedError, sh, shellScript, site } from './scripts.js'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const FAMILY = 'sleep 600 & echo $$ $! > pids; wait'
const UNTIL_GO = 'until [ -e go ]; do sleep 0.02; done'

async function expectEnded(pids) {
  await expect.poll(() => pids.split(' ').filter(isRunning)).toEqual([])
}

test.each([
  ['before the head', FAMILY, GET],
  ['after the head', `${HEAD}; ${FAMILY}`, GET],
  ['during its upload', FAMILY, 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\npart'],
  ['a program that ignores SIGTERM', `trap '' TERM; ${FAMILY}`, GET],
  ['a program that has left a child on its stdout', `${HEAD}; sleep 600 & echo $! > pids`, GET],
])('when the client leaves %s, the whole process group ends', async (_, commands, text) => {
  const { port, written, errors } = await shellScript(commands)
  const { socket } = await rawConnection(port, text)
  const pids = await written('pids')
  socket.destroy()
  await expectEnded(pids)
  expect(errors).toEqual([])
})

test('a program that is stopped may clean up first', async () => {
  const { port, written } = await shellScript(`trap 'echo done > cleaned; exit' TERM; ${FAMILY}`)
  const { socket } = await rawConnection(port, GET)
  await written('pids')
  socket.destroy()
  expect(await written('cleaned')).toBe('done')
})

test('a silent program is a 504, and its whole process group ends', async () => {
  const server = await shellScript(FAMILY, { timeout: 1500 })
  expect((await server.get()).status).toBe(504)
  expect((await loggedError(server)).code).toBe('ERR_ASGI_UPSTREAM_TIMEOUT')
  await expectEnded(await server.written('pids'))
})

test('a program that falls silent after its head is cut', async () => {
  const server = await shellScript(`${HEAD}; sleep 600`, { timeout: 1500 })
  await expect(server.get()).rejects.toThrow()
  expect((await loggedError(server)).code).toBe('ERR_ASGI_UPSTREAM_TIMEOUT')
})

test('the timeout counts silence, not the whole run', async () => {
  const { get } = await shellScript(`${HEAD}; for i in 1 2 3 4 5 6 7 8; do sleep 0.3; printf $i; done`, {
    timeout: 2000,
  })
  expect((await get()).text).toBe('12345678')
})

test('a slow client is not taken for a silent program', async () => {
  const { url, errors } = await shellScript(`${HEAD}; head -c 40000000 /dev/zero`, { timeout: 1500 })
  const response = await fetch(url)
  await sleep(2000)
  expect([(await response.arrayBuffer()).byteLength, errors]).toEqual([40_000_000, []])
})

test.each([
  ['has met its Content-Length', "printf 'Status: 200\\nContent-Length: 2\\n\\nok'"],
  ['has closed stdout', `${HEAD}; printf ok; exec >&-`],
])('a program that %s may work on after the client has gone', async (_, answer) => {
  const { get, root, written } = await shellScript(`${answer}; ${UNTIL_GO}; echo done > late`)
  expect((await get()).text).toBe('ok')
  writeFileSync(join(root, 'go'), '')
  expect(await written('late')).toBe('done')
})

test('work after the response has a time limit too', async () => {
  const server = await shellScript(`${HEAD}; exec >&-; ${FAMILY}`, { timeout: 1500 })
  expect((await server.get()).status).toBe(200)
  expect((await loggedError(server)).message).toMatch(/still running 1500 ms after its response/)
  await expectEnded(await server.written('pids'))
})

test('an endless answer to HEAD is stopped', async () => {
  const { get, written } = await shellScript(`echo $$ > pids; ${HEAD}; cat /dev/zero`)
  expect((await get('/', { method: 'HEAD' })).status).toBe(200)
  await expectEnded(await written('pids'))
})

test('a program that gives a bad head is ended', async () => {
  const { get, written } = await shellScript('sleep 600 & echo $$ $! > pids; echo nonsense; wait')
  expect((await get()).status).toBe(502)
  await expectEnded(await written('pids'))
})

test.each([
  ['is silent', FAMILY, GET],
  ['works on after its response', `printf 'Status: 204\\n\\n'; ${FAMILY}`, GET],
  ['leaves its upload unread', FAMILY, `PUT / HTTP/1.0\r\nContent-Length: 9000000\r\n\r\n${'x'.repeat(4e6)}`],
])('closing the server ends a program that %s', async (_, commands, text) => {
  const { port, written, close, errors } = await shellScript(commands)
  await rawConnection(port, text)
  const pids = await written('pids')
  await close()
  await expectEnded(pids)
  expect(errors).toEqual([])
})

test('programs end with the server process', async () => {
  const script = join(folderWith({ 'run.cgi': sh(`${HEAD}; sleep 600 & echo $$ $!; wait`) }), 'run.cgi')
  const source = `
    import { fromCgi, serve } from 'asgi-bridge'
    const { url } = await serve(fromCgi({ script: ${JSON.stringify(script)} }), { port: 0 })
    for await (const pids of (await fetch(url)).body) process.stdout.write(pids, () => process.exit())`
  const server = runProgram(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', source])
  const [pids] = await server.until(/^\d+ \d+$/m)
  await expectEnded(pids)
})

/** One program at a time, which waits for the file `go`. `arrive` sends a request, and resolves once it has its place. */
async function queueing(options) {
  const root = folderWith({ 'run.cgi': sh(`echo $QUERY_STRING >> log; ${HEAD}; ${UNTIL_GO}; cat log`) })
  let arrived
  let ended
  const env = () => arrived.resolve() ?? {}
  const app = fromCgi({ script: join(root, 'run.cgi'), maxPrograms: 1, env, ...options })
  const server = await site((...call) => app(...call).finally(() => ended?.resolve()))
  async function arrive(name) {
    arrived = signal()
    const client = await rawConnection(server.port, `GET /?${name} HTTP/1.0\r\n\r\n`)
    await arrived
    return client
  }
  function leave(client) {
    ended = signal()
    client.socket.destroy()
    return ended
  }
  return { ...server, arrive, leave, go: () => writeFileSync(join(root, 'go'), '') }
}

test('requests wait their turn, and past maxWaiting get a 503', async () => {
  const server = await queueing({ maxWaiting: 2 })
  for (const name of ['a', 'b']) await server.arrive(name)
  const third = await server.arrive('c')
  expect(await (await server.arrive('d')).closed).toMatch(/^HTTP\/1.1 503/)
  expect((await loggedError(server)).code).toBe('ERR_ASGI_CGI_BUSY')
  server.go()
  expect(await third.closed).toMatch(/\r\na\nb\nc\n$/)
})

test('a client that leaves gives up its place, and its program never runs', async () => {
  const { arrive, leave, go } = await queueing({ maxWaiting: 1 })
  await arrive('a')
  await leave(await arrive('b'))
  const next = await arrive('c')
  go()
  expect(await next.closed).toMatch(/\r\na\nc\n$/)
})

test('a request that waits for longer than the timeout gets a 503', async () => {
  const server = await shellScript(`${HEAD}; while sleep 0.05; do echo; done`, {
    maxPrograms: 1,
    timeout: 1500,
  })
  await (await rawConnection(server.port, GET)).until(/200 OK/)
  expect((await server.get()).status).toBe(503)
  expect((await loggedError(server)).message).toMatch(/none ended within the timeout/)
})

test('every way of failing frees its place', async () => {
  const root = folderWith({
    'missing.cgi': '#!/no/such\n',
    'bad.cgi': sh('echo bad; exec sleep 600'),
    'killed.cgi': sh('kill -KILL $$'),
    'good.cgi': sh(HEAD),
  })
  const { get } = await site(fromCgi({ root, maxPrograms: 1 }))
  const responses = await Promise.all(['missing', 'bad', 'killed', 'good'].map((name) => get(`/${name}.cgi`)))
  expect([...responses, await get('/good.cgi')].map(({ status }) => status)).toEqual([
    502, 502, 502, 200, 200,
  ])
})
