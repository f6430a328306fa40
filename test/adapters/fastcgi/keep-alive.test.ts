import { fromFastCgi } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { signal } from '../../support/apps.js'
import { rawConnection } from '../../support/clients.js'
import { capturedWarnings } from '../../support/warnings.js'
import { loggedError, site } from '../cgi/scripts.js'
import { record, responder } from './responder.js'

const FOR_EVER = { idleTimeout: 0 }

const output = (id, text) => record(6, text, 0, id)
const respond = ({ socket, id, params }) =>
  socket.write(
    Buffer.concat([output(id, `Status: 200\n\n${params.PATH_INFO}`), record(3, Buffer.alloc(8), 0, id)]),
  )

/** `seen` lists each request that reaches the server, with the number of its connection. */
async function kept(keepAlive, answer = respond, options = {}) {
  const seen = []
  const { address, sockets } = await responder((request) => {
    seen.push(`${request.params.PATH_INFO} on ${sockets.indexOf(request.socket)}`)
    answer(request, seen)
  })
  const open = () => sockets.filter(({ destroyed }) => !destroyed).length
  return {
    seen,
    sockets,
    open,
    ...(await site(fromFastCgi({ address, script: '/a.php', keepAlive, ...options }))),
  }
}

test.each([
  [undefined, false, '/b on 1'],
  [FOR_EVER, true, '/b on 0'],
])('with keepAlive %j, the server is asked to keep the connection: %s', async (keepAlive, asked, second) => {
  const flags = []
  const { get, seen } = await kept(keepAlive, (request) => flags.push(request.keep) && respond(request))
  await get('/a')
  expect([(await get('/b')).text, flags, seen[1]]).toEqual(['/b', [asked, asked], second])
})

test('requests beyond the bound wait, and each gets its own answer', async () => {
  const { get, sockets } = await kept({ ...FOR_EVER, connections: 3 }, (request) =>
    setTimeout(respond, 5, request),
  )
  const paths = Array.from({ length: 40 }, (_, n) => `/${n}`)
  expect(await Promise.all(paths.map(async (path) => (await get(path)).text))).toEqual(paths)
  expect(sockets.length).toBeLessThanOrEqual(3)
})

test.each([
  [{ maxWaiting: 0 }, {}, /no more may wait/],
  [{}, { timeout: 300 }, /none came free/],
])('a request that cannot wait, with %j and %j, is a 503', async (limits, options, message) => {
  const asked = signal()
  const drip = ({ socket, id }) => {
    socket.write(output(id, 'Status: 200\n\n'), asked.resolve)
    const timer = setInterval(() => socket.write(output(id, '.')), 20)
    socket.on('close', () => clearInterval(timer))
  }
  const server = await kept({ connections: 1, ...limits }, drip, options)
  await rawConnection(server.port, 'GET /a HTTP/1.1\r\nHost: a\r\n\r\n')
  await asked
  expect((await server.get('/b')).status).toBe(503)
  expect((await loggedError(server)).message).toMatch(message)
})

test.each(['end', 'resetAndDestroy'])(
  "a GET that meets a kept connection's %s is sent again on a new one",
  async (close) => {
    const { get, seen, errors } = await kept(FOR_EVER, (request, { length }) =>
      length === 2 ? request.socket[close]() : respond(request),
    )
    await get('/a')
    expect([(await get('/b')).text, (await get('/c')).text, errors]).toEqual(['/b', '/c', []])
    expect(seen).toEqual(['/a on 0', '/b on 0', '/b on 1', '/c on 1'])
  },
)

test.each([
  ['a second time', ({ socket }) => socket.end(), ['/b on 0', '/b on 1']],
  ['once any of its answer has come', ({ socket, id }) => socket.end(output(id, 'Sta')), ['/b on 0']],
])('a GET is not sent again %s', async (_, fail, expected) => {
  const { get, seen } = await kept(FOR_EVER, (request, { length }) => (length > 1 ? fail : respond)(request))
  await get('/a')
  expect([(await get('/b')).status, seen.slice(1)]).toEqual([502, expected])
})

test.each([
  { method: 'POST' },
  { method: 'DELETE' },
  { method: 'PUT', body: 'a' },
  { body: 'a', headers: { 'content-length': 1 } },
])('a request of %j takes the place of a kept connection, and is never sent twice', async (request) => {
  const { get, seen, open } = await kept(FOR_EVER, (each, { length }) =>
    length > 1 ? each.socket.end() : respond(each),
  )
  await get('/a')
  expect([(await get('/b', request)).status, seen]).toEqual([502, ['/a on 0', '/b on 1']])
  await expect.poll(open).toBe(0)
})

test('what a script prints after the end of its request does not reach the next client', async () => {
  let first
  const { get } = await kept(FOR_EVER, (request) => {
    if (first)
      request.socket.write(
        Buffer.concat([output(first, 'Status: 200\n\nprivate'), record(3, Buffer.alloc(8), 0, first)]),
      )
    first = request.id
    respond(request)
  })
  expect([(await get('/a')).text, (await get('/b')).text]).toEqual(['/a', '/b'])
})

test('a connection whose client has left is closed, and its place is free', async () => {
  const server = await kept(
    { ...FOR_EVER, connections: 1 },
    (request, { length }) => length > 1 && respond(request),
  )
  const client = await rawConnection(server.port, 'GET /a HTTP/1.1\r\nHost: a\r\n\r\n')
  await expect.poll(() => server.seen).toEqual(['/a on 0'])
  client.socket.destroy()
  expect([(await server.get('/b')).text, server.seen[1]]).toEqual(['/b', '/b on 1'])
  await expect.poll(server.open).toBe(1)
})

test('an idle connection is closed after idleTimeout', async () => {
  const { get, open } = await kept({ idleTimeout: 30 })
  await get()
  await expect.poll(open).toBe(0)
})

test('a connection that is never idle is renewed, so that its worker turns to other clients', async () => {
  const { get, sockets } = await kept({ connections: 1, idleTimeout: 50 }, (request) =>
    setTimeout(respond, 20, request),
  )
  await Promise.all(Array.from({ length: 10 }, () => get()))
  expect(sockets.length).toBeGreaterThan(1)
})

test('idle connections are closed at shutdown', async () => {
  const { get, open, close } = await kept(FOR_EVER)
  await get()
  expect(open()).toBe(1)
  await close()
  await expect.poll(open).toBe(0)
})

test.each([
  [
    { connection: 2 },
    'has no option "keepAlive.connection", and ignores it. Did you mean "keepAlive.connections"?',
  ],
  [{ connections: 0 }, 'ignores keepAlive.connections: it must be a number, 1 or more, but is 0.'],
  [{ idleTimeout: '5s' }, 'ignores keepAlive.idleTimeout: it must be a number, 0 or more, but is "5s".'],
  [8, 'expects keepAlive to be of type boolean or object, but got 8.'],
])('keepAlive %j is warned of, and requests are served', async (keepAlive, message) => {
  const warnings = capturedWarnings()
  expect([(await (await kept(keepAlive)).get()).status, warnings]).toEqual([
    200,
    [`fromFastCgi() ${message}`],
  ])
})
