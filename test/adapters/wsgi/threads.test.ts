import { writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fromWsgi, serve } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { signal } from '../../support/apps.js'
import { rawConnection, request } from '../../support/clients.js'
import { runProgram, temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'

const MODULE = new URL('./modules/callable.mjs', import.meta.url)

async function pooled(options, wrap = (app) => app) {
  const log = []
  const server = await served(wrap(fromWsgi(MODULE, { onStderr: (text) => log.push(text), ...options })))
  const gate = join(temporaryFolder(), 'gate')
  return {
    ...server,
    log,
    ask: (path) => request(server.url + path, { headers: { 'x-file': gate } }),
    openGate: () => writeFileSync(gate, ''),
  }
}

function moduleWith(name, source) {
  const file = join(temporaryFolder(), name)
  writeFileSync(file, source)
  return file
}

test('a callable that blocks delays no other request', async () => {
  const { ask, log, openGate } = await pooled({ threads: 2 })
  const blocked = ask('/blocks')
  await expect.poll(() => log).toEqual(['blocking'])
  const other = await ask('/thread')
  expect(JSON.parse((await ask('/environ')).text)['wsgi.multithread']).toBe(true)
  openGate()
  expect((await blocked).text).not.toBe(other.text)
})

test('requests wait for a thread up to a bound, and one whose client leaves gives up its place', async () => {
  const [queued, ended] = [signal(), signal()]
  const noting = (app) => (scope, receive, send) => {
    const call = app(scope, receive, send)
    if (scope.query_string !== 'leaves') return call
    setImmediate(queued.resolve)
    return call.finally(ended.resolve)
  }
  const { ask, log, openGate, port, errors } = await pooled({ threads: 1, maxWaiting: 1 }, noting)
  const blocked = ask('/blocks')
  await expect.poll(() => log).toEqual(['blocking'])

  const { socket } = await rawConnection(port, 'GET /errors?leaves HTTP/1.1\r\nHost: a\r\n\r\n')
  await queued
  expect((await ask('/hello')).status).toBe(503)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_WSGI_BUSY' }])
  socket.destroy()
  await ended

  const waiting = ask('/hello')
  openGate()
  expect([(await blocked).status, (await waiting).status, log]).toEqual([200, 201, ['blocking']])
})

test('a POST that arrived before its client left reaches the callable, even from the queue', async () => {
  const module = moduleWith(
    'app.mjs',
    `export default function* (environ, startResponse) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100)
      environ['wsgi.errors'].write(environ['wsgi.input'].read())
      startResponse('204 No Content', [])
    }`,
  )
  for (const target of [module, (await import(module)).default]) {
    const log = []
    const { port, errors } = await served(
      fromWsgi(target, { threads: 1, onStderr: (text) => log.push(text) }),
    )
    for (const body of ['a', 'b', 'c']) {
      const { socket } = await rawConnection(port)
      socket.end(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n${body}`)
    }
    await expect.poll(() => log.toSorted()).toEqual(['a', 'b', 'c'])
    expect(errors).toEqual([])
  }
})

test('a thread that dies in a request fails that request alone, and is replaced', async () => {
  const { ask, errors } = await pooled({ threads: 1 })
  const before = await ask('/thread')
  expect((await ask('/exits')).status).toBe(500)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_WSGI_THREAD', message: expect.stringContaining('code 3') }])
  const after = await ask('/thread')
  expect([after.status, after.text === before.text]).toEqual([200, false])
})

test('a thread that dies while idle is logged and replaced', async () => {
  const { ask, log, errors } = await pooled({ threads: 1 })
  await ask('/crashesLater')
  await expect.poll(() => [...log, ...errors].join()).toContain('in a timer')
  expect((await ask('/hello')).status).toBe(201)
})

test('a callable that stays silent is a 504, and loses its thread', async () => {
  const { ask, errors } = await pooled({ threads: 1, timeout: 1000 })
  expect((await ask('/blocks')).status).toBe(504)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_WSGI_TIMEOUT' }])
  expect((await ask('/hello')).status).toBe(201)
})

test('a client that takes nothing cannot hold a thread, and the body is closed', async () => {
  const { ask, port, log, errors } = await pooled({ threads: 1, timeout: 1000 })
  const { socket } = await rawConnection(port, 'GET /flood HTTP/1.1\r\nHost: a\r\n\r\n')
  socket.pause()
  await expect.poll(() => errors).toMatchObject([{ message: expect.stringContaining('client took nothing') }])
  expect([log, (await ask('/hello')).status]).toEqual([['closed'], 201])
})

test('write() blocks for the client, and throws when it leaves', async () => {
  const { port, log, errors, ask } = await pooled({ threads: 1 })
  const connection = await rawConnection(port, 'GET /writeForever HTTP/1.1\r\nHost: a\r\n\r\n')
  await connection.until(/200 OK/)
  connection.socket.destroy()
  expect([(await ask('/hello')).status, log, errors]).toEqual([201, ['stopped'], []])
})

test.each([
  ['is missing', () => join(temporaryFolder(), 'missing.mjs'), /Cannot find module/],
  ['throws', () => moduleWith('app.mjs', 'throw new Error("no database")'), /no database/],
  ['has no default export', () => moduleWith('app.mjs', 'export const app = 1'), /default export/],
])('a module that %s stops start-up, or without lifespan fails each request', async (_, create, message) => {
  const file = create()
  await expect(serve(fromWsgi(file, { threads: 1 }), { port: 0 })).rejects.toThrow(message)
  const { url, errors } = await served(fromWsgi(file), { lifespan: 'off' })
  expect((await request(url)).status).toBe(500)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_WSGI_THREAD', message: expect.stringMatching(message) }])
})

test.each([
  ['my äpp.cjs', 'module.exports = (_, start) => (start("200 OK", []), ["ok"])'],
  [
    'app.ts',
    'enum Word { ok = "ok" }\nexport default (_: unknown, start: Function) => (start("200 OK", []), [Word.ok])',
  ],
])('%s loads by a relative path', async (name, source) => {
  const { url } = await served(fromWsgi(relative('.', moduleWith(name, source)), { threads: 1 }))
  expect((await request(url)).text).toBe('ok')
})

test('shutdown ends a thread that still blocks', async () => {
  const { ask, log, close, errors } = await pooled({ threads: 1 })
  const blocked = ask('/blocks').catch(() => 'cut')
  await expect.poll(() => log).toEqual(['blocking'])
  await close()
  expect(await blocked).toBe('cut')
  await expect.poll(() => errors).toMatchObject([{ code: 'ERR_ASGI_WSGI_THREAD' }])
})

test('idle threads do not keep the process alive', async () => {
  const script = `
    import { fromWsgi, toWsgi } from './src/index.ts'
    const environ = { REQUEST_METHOD: 'GET', PATH_INFO: '/hello' }
    const pooled = toWsgi(fromWsgi(${JSON.stringify(fileURLToPath(MODULE))}, { threads: 2 }))
    for await (const piece of pooled(environ, () => {})) console.log(String(piece))
    console.log([...toWsgi('test/adapters/wsgi/modules/app.mjs')(environ, () => {})].join(''))`
  const program = runProgram(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script])
  expect([await program.exited, program.output]).toEqual([0, 'héllo\nhéllo\n'])
})
