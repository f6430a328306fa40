import { consumer } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { openSocket } from '../support/clients.js'
import { served } from '../support/servers.js'
import { clientFor } from '../testing/client.js'
import { rooms } from '../websocket/consumers.js'

/** The next `count` messages of a subscription, which stays open. */
export async function take(subscription, count) {
  const iterator = subscription[Symbol.asyncIterator]()
  const messages = []
  while (messages.length < count) messages.push((await iterator.next()).value)
  return messages
}

/** What holds of a broadcast, in memory or not. `create(options)` gives one that is closed when the test ends. */
export function broadcastCases(create) {
  test('text and bytes keep their kind and order, and reach their own topic alone', async () => {
    const broadcast = await create()
    const [first, second, other] = await Promise.all(['é *', 'é *', 'é a'].map(broadcast.subscribe))
    const messages = ['héllo', '', Uint8Array.of(255, 0), new Uint8Array(0), '\ufeff\xff', Uint8Array.of(97)]
    for (const message of messages) broadcast.publish('é *', message)
    await broadcast.publish('é a', 'other')
    expect([await take(first, 6), await take(second, 6), await take(other, 1)]).toEqual([
      messages,
      messages,
      ['other'],
    ])
  })

  test('a published buffer may be refilled at once', async () => {
    const broadcast = await create()
    const subscription = await broadcast.subscribe('a')
    const buffer = Buffer.of(1)
    broadcast.publish('a', buffer)
    buffer.fill(2)
    expect(await take(subscription, 1)).toEqual([Uint8Array.of(1)])
  })

  test('a topic that is left and joined in quick turns works', async () => {
    const broadcast = await create()
    for (let round = 0; round < 20; round++) {
      broadcast.subscribe('a').close()
      for (let tick = 0; tick < round; tick++) await null
      const subscription = await broadcast.subscribe('a')
      await broadcast.publish('a', String(round))
      expect(await take(subscription, 1)).toEqual([String(round)])
      subscription.close()
      for (let tick = 0; tick < round; tick++) await null
    }
  })

  test('closing ends the subscriptions, and refuses further use', async () => {
    const broadcast = await create()
    const next = (await broadcast.subscribe('a'))[Symbol.asyncIterator]().next()
    await broadcast.close()
    expect(await next).toMatchObject({ done: true })
    const closed = { code: 'ERR_ASGI_BROADCAST_CLOSED' }
    await expect(broadcast.publish('a', 'b')).rejects.toMatchObject(closed)
    expect(() => broadcast.subscribe('a')).toThrow(expect.objectContaining(closed))
  })

  test('a reader that falls too far behind gets what it had, and then an error', async () => {
    const broadcast = await create({ maxQueuedMessages: 2 })
    const [slow, mark] = await Promise.all(['a', 'mark'].map(broadcast.subscribe))
    for (const message of ['1', '2', '3']) await broadcast.publish('a', message)
    await broadcast.publish('mark', '')
    await take(mark, 1)
    expect(await take(slow, 2)).toEqual(['1', '2'])
    await expect(take(slow, 1)).rejects.toMatchObject({ code: 'ERR_ASGI_SUBSCRIBER_BEHIND' })
  })

  test('a websocket gets each message once, in order over all its topics, until it leaves one', async () => {
    const broadcast = await create()
    const client = await clientFor(
      consumer(async (socket) => {
        const [a] = await Promise.all(['a', 'a', 'b'].map((topic) => socket.subscribe(broadcast, topic)))
        for (const topic of ['a', 'b', 'a']) await broadcast.publish(topic, `early ${topic}`)
        await socket.accept()
        await socket.receive()
        a.close()
        for (const topic of ['a', 'b']) await broadcast.publish(topic, `late ${topic}`)
        await socket.closed
      }),
    )
    const socket = await client.websocket('/')
    expect(await take(socket, 3)).toEqual(['early a', 'early b', 'early a'])
    await socket.send('leave')
    expect(await socket.receive()).toBe('late b')
  })

  test('a subscriber that stops reading is closed with 1013, while the others lose nothing', async () => {
    const broadcast = await create()
    const { wsUrl, errors } = await served(rooms(broadcast))
    const [stalled, ...readers] = await Promise.all([1, 2, 3].map(() => openSocket(`${wsUrl}/a`)))
    stalled.ws.pause()
    const label = (index) => String(index).padEnd(2 ** 16)
    for (let batch = 0; batch < 640; batch += 16) {
      for (let i = batch; i < batch + 16; i++) await broadcast.publish('a', label(i))
      for (const { next } of readers)
        for (let i = batch; i < batch + 16; i++) expect(Number(await next())).toBe(i)
    }
    stalled.ws.resume()
    expect([await stalled.closed, errors]).toEqual([{ code: 1013, reason: 'Too far behind' }, []])
  })
}
