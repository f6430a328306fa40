import { consumer, createBroadcast, fromNode, HttpError, mount, router } from 'asgi-bridge'
import express from 'express'
import { expect, onTestFinished, test } from 'vitest'
import { topicsOf } from '../../src/broadcast/broadcast.js'
import { signal } from '../support/apps.js'
import { openSocket } from '../support/clients.js'
import { served } from '../support/servers.js'
import { clientFor } from '../testing/client.js'
import { accepting, rooms } from '../websocket/consumers.js'
import { broadcastCases, take } from './broadcast-cases.js'

function create(options) {
  const broadcast = createBroadcast(options)
  onTestFinished(() => broadcast.close())
  return broadcast
}

/** The live set of a topic's subscribers. */
function subscribersOf(broadcast, name) {
  const probe = {}
  const { subscribers } = topicsOf(broadcast).join(name, probe)
  subscribers.delete(probe)
  return subscribers
}

broadcastCases(create)

test('a subscription can be read without being awaited, and leaving the loop ends it', async () => {
  const broadcast = create()
  const subscription = broadcast.subscribe('a')
  broadcast.publish('a', 'first')
  for await (const message of subscription) {
    expect(message).toBe('first')
    break
  }
  expect(subscribersOf(broadcast, 'a').size).toBe(0)
})

test('a wrapped Express route publishes to a native consumer', async () => {
  const broadcast = create()
  const legacy = express().post('/', (_req, res) => broadcast.publish('a', 'news').then(() => res.end()))
  const client = await clientFor(router([mount('/ws', rooms(broadcast)), mount('/', fromNode(legacy))]))
  const socket = await client.websocket('/ws/a')
  await client.fetch('/', { method: 'POST' })
  expect(await socket.receive()).toBe('news')
})

test('a publisher that never waits for I/O does not outrun a client that reads', async () => {
  const broadcast = create()
  const { ws, closed } = await openSocket(`${(await served(rooms(broadcast))).wsUrl}/a`)
  const all = signal()
  let count = 0
  ws.on('message', () => ++count === 600 && all.resolve('all'))
  for (let i = 0; i < 600; i++) await broadcast.publish('a', 'x'.repeat(2 ** 16))
  expect(await Promise.race([all, closed])).toBe('all')
})

test('one message larger than the bound is delivered', async () => {
  const broadcast = create({ maxQueuedBytes: 2 })
  const subscription = broadcast.subscribe('a')
  await broadcast.publish('a', 'large')
  expect(await take(subscription, 1)).toEqual(['large'])
})

test('a websocket that falls behind before its accept is closed with 1013 after it', async () => {
  const broadcast = create({ maxQueuedMessages: 1 })
  const client = await clientFor(
    consumer(async (socket) => {
      await socket.subscribe(broadcast, 'a')
      for (const message of ['1', '2']) await broadcast.publish('a', message)
      await socket.accept()
      await socket.closed
    }),
  )
  expect(await (await client.websocket('/')).closed).toMatchObject({ code: 1013 })
})

test('closing a broadcast leaves its websockets open', async () => {
  const broadcast = create()
  const app = accepting(async (socket) => {
    await socket.subscribe(broadcast, 'a')
    await broadcast.close()
    await socket.send('still here')
  })
  expect(await (await (await clientFor(app)).websocket('/')).receive()).toBe('still here')
})

const never = new Promise(() => {})
const open = (end) => (socket, context) => socket.accept().then(() => end(socket, context))

test.each([
  ['the consumer returns', open(() => {})],
  ['the consumer throws', open(() => Promise.reject(new Error('boom')))],
  ['the consumer closes and runs on', open((socket) => socket.close().then(() => never))],
  ['the consumer denies and runs on', (socket) => socket.deny({ status: 401 }).then(() => never)],
  ['the consumer throws an HttpError', () => Promise.reject(new HttpError(401))],
  ['the client closes', open((_socket, { peer }) => peer.then(({ ws }) => ws.close()).then(() => never))],
  [
    'the client vanishes',
    open((_socket, { peer }) => peer.then(({ ws }) => ws.terminate()).then(() => never)),
  ],
  ['the server shuts down', open((_socket, { server }) => server.close() && never)],
  [
    'the client floods a consumer that reads nothing, and vanishes',
    open(async (_socket, { peer, broadcast }) => {
      const { ws } = await peer
      for (let i = 0; i < 1000; i++) ws.send('noise', () => i === 999 && ws.terminate())
      const timer = setInterval(() => broadcast.publish('a', 'news'), 10)
      onTestFinished(() => clearInterval(timer))
      await never
    }),
  ],
])('a subscription ends when %s', async (_how, end) => {
  const broadcast = create()
  const subscribed = signal()
  const server = await served(
    consumer(async (socket) => {
      await socket.subscribe(broadcast, 'a')
      const subscribers = subscribersOf(broadcast, 'a')
      subscribed.resolve([subscribers, subscribers.size])
      await end(socket, { peer, server, broadcast })
    }),
  )
  const peer = openSocket(server.wsUrl).catch(() => {})
  const [subscribers, before] = await subscribed
  expect(before).toBe(1)
  await expect.poll(() => subscribers.size).toBe(0)
})

test('a websocket that has closed cannot subscribe', async () => {
  const broadcast = create()
  const outcome = signal()
  const app = accepting((socket) =>
    socket.close().then(() => socket.subscribe(broadcast, 'a').catch(outcome.resolve)),
  )
  await (await clientFor(app)).websocket('/')
  expect([await outcome, subscribersOf(broadcast, 'a').size]).toMatchObject([
    { code: 'ERR_ASGI_CLIENT_DISCONNECTED' },
    0,
  ])
})

test('a wrong argument or option is refused with a coded error', async () => {
  const broadcast = create()
  const invalid = expect.objectContaining({ code: 'ERR_ASGI_INVALID_OPTION' })
  await expect(broadcast.publish('a', { b: 1 })).rejects.toThrow('JSON.stringify')
  await expect(broadcast.publish(1, 'a')).rejects.toThrow(invalid)
  expect(() => broadcast.subscribe()).toThrow(invalid)
  for (const options of [
    { redis: 'redis://localhost' },
    { redis: null },
    { prefix: 1 },
    { maxQueuedBytes: -1 },
    { onError: 1 },
  ]) {
    expect(() => createBroadcast(options)).toThrow(invalid)
  }
  const client = await clientFor(consumer((socket) => socket.subscribe('a', broadcast)))
  await expect(client.websocket('/')).rejects.toThrow(invalid)
})
