import { once } from 'node:events'
import { connect } from 'node:tls'
import { consumer, route, router, websocket, withLifespan } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { httpApp, last, piece, reply, signal, start, untilDisconnect } from '../support/apps.js'
import { openSocket, rawConnection, request } from '../support/clients.js'
import { served } from '../support/servers.js'
import { httpsGet, openSession, tls, trusting } from './tls.js'

const LARGE = 32 * 1024 * 1024
const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`
const httpRoute = (path, app) => route(path, httpApp(app))

/** Its deadline is beyond the test's own, so a close that waits for the deadline fails. */
async function closing(options = {}) {
  const events = []
  const [entered, release] = [signal(), signal()]
  const routes = router([
    httpRoute('/', (_scope, _receive, send) => reply(send, 'ok')),
    httpRoute('/large', (_scope, _receive, send) => reply(send, Buffer.alloc(LARGE))),
    httpRoute('/hold', async ({ query_string }, _receive, send) => {
      if (query_string === 'begun') await Promise.all([send(start()), send(piece('begun '))])
      entered.resolve()
      await release
      if (query_string !== 'begun') await send(start())
      await send(last('finished'))
      events.push('finished')
    }),
    httpRoute('/endless', async (_scope, receive, send) => {
      await send(start())
      await send(piece('tick'))
      events.push((await untilDisconnect(receive)).type)
    }),
    websocket(
      '/ws',
      consumer(async (socket) => {
        await socket.accept()
        events.push((await socket.closed).code)
      }),
    ),
  ])
  const app = withLifespan(routes, async () => () => void events.push('shutdown'))
  return { ...(await served(app, { shutdownTimeout: 600_000, ...options })), events, entered, release }
}

test('close stops listening, finishes open requests, and then runs lifespan shutdown', async () => {
  const { url, close, events, entered, release } = await closing()
  const held = request(`${url}/hold`, { headers: { connection: 'keep-alive' } })
  await entered
  const closed = close()
  await expect(request(url)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  release.resolve()
  expect(await held).toMatchObject({ text: 'finished', headers: { connection: 'close' } })
  await closed
  expect(events).toEqual(['finished', 'shutdown'])
})

test('a connection that was promised keep-alive is closed after its response', async () => {
  const { port, close, release } = await closing()
  const connection = await rawConnection(port, get('/hold?begun'))
  await connection.until('begun')
  const closed = close()
  release.resolve()
  await closed
  expect(await connection.closed).toMatch(/finished\r\n0\r\n\r\n$/)
})

test('a response that a slow client has yet to read arrives whole', async () => {
  const { port, close } = await closing({ idleGrace: 0 })
  const slow = await rawConnection(port, get('/large'))
  const silent = await rawConnection(port)
  await slow.until('\r\n\r\n')
  slow.socket.pause()
  const closed = close()
  await silent.closed
  slow.socket.resume()
  await closed
  const text = await slow.closed
  expect(text.length - text.indexOf('\r\n\r\n') - 4).toBe(LARGE)
})

test('a request that comes within the grace, on a used or a new connection, is served and told to close', async () => {
  const { port, close } = await closing({ idleGrace: 60_000 })
  const fresh = await rawConnection(port)
  const used = await rawConnection(port, get('/'))
  await used.until(/ok$/)
  const closed = close()
  for (const connection of [used, fresh]) {
    connection.text = ''
    connection.write(get('/'))
    expect(await connection.closed).toMatch(/^HTTP\/1.1 200 .*Connection: close.*ok$/s)
  }
  await closed
})

test.each([{}, { http2: true }, { tls }])(
  'idle and silent connections do not hold it up (%#)',
  async (options) => {
    const { port, close, events } = await closing(options)
    await rawConnection(port)
    const open = async () => {
      if (!options.tls) return (await rawConnection(port)).socket
      const socket = connect({ port, host: '127.0.0.1', ...trusting }).on('error', () => {})
      await once(socket.resume(), 'secureConnect')
      return socket
    }
    await open()
    const used = await open()
    used.write(get('/'))
    await once(used, 'data')
    await close()
    expect(events).toEqual(['shutdown'])
  },
)

test('a websocket is closed with 1012 at both ends', async () => {
  const { wsUrl, close, events } = await closing()
  const { closed } = await openSocket(`${wsUrl}/ws`)
  await close()
  expect([(await closed).code, events]).toEqual([1012, [1012, 'shutdown']])
})

test('an endless response is disconnected at the deadline, and lifespan shutdown still runs', async () => {
  const { port, close, events } = await closing({ shutdownTimeout: 100 })
  const connection = await rawConnection(port, get('/endless'))
  await connection.until('tick')
  await close()
  expect(await connection.closed).not.toMatch(/0\r\n\r\n$/)
  expect(events).toEqual(['http.disconnect', 'shutdown'])
})

test('a second close with a shorter timeout hurries the first, and shutdown runs once', async () => {
  const { port, close, events } = await closing()
  await (await rawConnection(port, get('/endless'))).until('tick')
  await Promise.all([close(), close({ timeout: 0 })])
  expect(events).toEqual(['http.disconnect', 'shutdown'])
})

test.each([{}, { tls }])(
  'an HTTP/2 session is sent away, and its open stream finishes (%#)',
  async (options) => {
    const { url, close, events, entered, release } = await closing({ http2: true, ...options })
    await (await openSession(url)).request('/')
    const busy = await openSession(url)
    const held = busy.request('/hold')
    await entered
    const closed = close()
    await once(busy.session, 'goaway')
    release.resolve()
    expect((await held).text).toBe('finished')
    await closed
    expect(events).toEqual(['finished', 'shutdown'])
  },
)

test('an endless HTTP/2 stream is disconnected at the deadline', async () => {
  const { url, close, events } = await closing({ http2: true, tls, shutdownTimeout: 100 })
  const { session } = await openSession(url)
  await once(
    session.request({ ':path': '/endless' }).on('error', () => {}),
    'data',
  )
  await close()
  expect(events).toEqual(['http.disconnect', 'shutdown'])
})

test.each([
  ['HTTPS', { tls }],
  ['HTTP/2', { http2: true }],
  ['HTTP/2 over TLS', { tls, http2: true }],
])('a request in %s stays open while idle connections are closed', async (_name, options) => {
  const { url, port, close, entered, release } = await closing({ idleGrace: 0, ...options })
  const silent = await rawConnection(port)
  const held = options.http2 ? (await openSession(url)).request('/hold') : httpsGet(`${url}/hold`)
  await entered
  const closed = close()
  await silent.closed
  release.resolve()
  expect((await held).text).toBe('finished')
  await closed
})
