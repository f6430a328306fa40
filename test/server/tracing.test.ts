import { AsyncLocalStorage } from 'node:async_hooks'
import { tracingChannel } from 'node:diagnostics_channel'
import { consumer, route, router, websocket } from 'asgi-bridge'
import { expect, onTestFinished, test } from 'vitest'
import { httpApp, reply, start } from '../support/apps.js'
import { openSocket, request } from '../support/clients.js'
import { served } from '../support/servers.js'

const channel = tracingChannel('asgi-bridge.request')
const app = router([
  route('/made', (_scope, _receive, send) => reply(send, 'ok', 201)),
  route('/bad-head', (_scope, _receive, send) => send(start(200, [['a', '\n']]))),
  websocket(
    '/ws',
    consumer((socket) => socket.accept()),
  ),
])

function record() {
  const events = []
  const names = ['start', 'error', 'asyncEnd']
  const subscribers = Object.fromEntries(
    names.map((name) => [name, (trace) => events.push({ name, ...trace })]),
  )
  channel.subscribe(subscribers)
  onTestFinished(() => channel.unsubscribe(subscribers))
  return events
}

test('a request is published at its start, and at its end with its status', async () => {
  const { url } = await served(app, { trustedProxies: 'loopback' })
  const events = record()
  await request(`${url}/made`, { headers: { 'x-forwarded-for': '203.0.113.7' } })
  expect(events).toMatchObject([
    { name: 'start', status: undefined, scope: { path: '/made', client: ['203.0.113.7', 0] } },
    { name: 'asyncEnd', status: 201 },
  ])
})

test('an error is published and still reported, and a head that was refused is no status', async () => {
  const { url, errors } = await served(app)
  const events = record()
  await request(`${url}/bad-head`)
  expect(errors).toMatchObject([{ code: 'ERR_ASGI_INVALID_HEADER' }])
  expect(events.slice(1)).toMatchObject([
    { name: 'error', error: errors[0] },
    { name: 'asyncEnd', status: undefined },
  ])
})

test("websockets, and the server's own refusals, are published too", async () => {
  const { url, wsUrl } = await served(app, { maxBodyBytes: 1, trustedProxies: 'loopback' })
  const events = record()
  await (await openSocket(`${wsUrl}/ws`)).closed
  await request(url, { method: 'POST', body: 'xx' })
  await request(url, { headers: { host: 'a/b' } })
  await request(url, { headers: { 'x-forwarded-for': 'nonsense' } })
  expect(events.filter(({ name }) => name === 'asyncEnd').map(({ status }) => status)).toEqual([
    101, 413, 400, 400,
  ])
})

test('a store bound to the channel follows each request', async () => {
  const store = new AsyncLocalStorage()
  channel.start.bindStore(store, ({ scope }) => scope.path)
  onTestFinished(() => channel.start.unbindStore(store))
  const { url } = await served(
    httpApp(async (_scope, receive, send) => {
      await receive()
      await reply(send, store.getStore())
    }),
  )
  const answers = await Promise.all(['/a', '/b'].map((path) => request(url + path)))
  expect(answers.map(({ text }) => text)).toEqual(['/a', '/b'])
})
