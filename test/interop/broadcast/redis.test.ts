import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { consumer, createBroadcast } from 'asgi-bridge'
import { describe, expect, onTestFinished, test } from 'vitest'
import { broadcastCases, take } from '../../broadcast/broadcast-cases.js'
import { openSocket } from '../../support/clients.js'
import { runProgram } from '../../support/processes.js'
import { listening } from '../../support/servers.js'
import { clientFor } from '../../testing/client.js'
import { CLIENTS } from './clients.js'
import { startRedis } from './redis-server.js'

const UNAVAILABLE = { code: 'ERR_ASGI_BROADCAST_UNAVAILABLE' }

describe.each(Object.keys(CLIENTS))('with %s', (library) => {
  function broadcastOn({ url }, options) {
    const broadcast = createBroadcast({
      redis: CLIENTS[library](url),
      timeout: 60_000,
      onError() {},
      ...options,
    })
    onTestFinished(() => broadcast.close())
    return broadcast
  }

  broadcastCases(async (options) => broadcastOn(await startRedis(), options))

  test("two processes deliver each other's messages, carry on after Redis restarts, and can exit", async () => {
    const redis = await startRedis()
    const args = ['--import', 'tsx', 'test/interop/broadcast/server.ts', library, redis.url]
    const programs = [1, 2].map(() => runProgram(process.execPath, args))
    const sockets = []
    for (const program of programs) {
      const [, authority] = await program.until(/http:\/\/(127\.0\.0\.1:\d+)\./)
      sockets.push(await openSocket(`ws://${authority}/room`))
    }
    const converse = async (round) => {
      const said = (speaker) => Array.from({ length: 100 }, (_, i) => `${speaker} ${round} ${i}`)
      for (const [speaker, { ws }] of sockets.entries()) for (const message of said(speaker)) ws.send(message)
      for (const { next } of sockets) {
        const heard = await Promise.all(Array.from({ length: 200 }, next))
        for (const speaker of [0, 1])
          expect(heard.filter((text) => text.startsWith(speaker))).toEqual(said(speaker))
      }
    }
    await converse('before')
    await redis.stop()
    await redis.start()
    await expect.poll(() => redis.subscribers('asgi-bridge:room'), { interval: 100 }).toBe(2)
    await converse('after')
    for (const { child } of programs) child.kill('SIGTERM')
    expect(await Promise.all(programs.map(({ exited }) => exited))).toEqual([0, 0])
  })

  test('another program can publish plain text, and the last subscriber to leave frees the channel', async () => {
    const redis = await startRedis()
    const broadcast = broadcastOn(redis, { prefix: 'site:' })
    const subscriptions = await Promise.all(['a', 'a'].map(broadcast.subscribe))
    expect(redis.cli('publish', 'site:a', 'héllo')).toBe('1')
    expect(await take(subscriptions[0], 1)).toEqual(['héllo'])
    for (const subscription of subscriptions) subscription.close()
    await expect.poll(() => redis.subscribers('site:a')).toBe(0)
  })

  test("close sends what was published, and leaves the user's client and no other connection", async () => {
    const redis = await startRedis()
    const own = CLIENTS[library](redis.url)
    await own.connect()
    onTestFinished(() => own.disconnect())
    const listener = broadcastOn(redis)
    const subscription = await listener.subscribe('a')
    const broadcast = broadcastOn(redis, { redis: own })
    broadcast.publish('a', 'last words')
    await broadcast.close()
    expect([await take(subscription, 1), await own.ping()]).toEqual([['last words'], 'PONG'])
    await listener.close()
    await expect.poll(() => redis.cli('info', 'clients')).toContain('connected_clients:2\r')
  })

  test('calls made while Redis is down go through, in order, once it is up', async () => {
    const redis = await startRedis()
    await redis.stop()
    const errors = []
    const broadcast = broadcastOn(redis, { onError: (error) => errors.push(error) })
    const calls = Promise.all([
      broadcast.subscribe('b'),
      broadcast.publish('a', '1'),
      broadcast.publish('a', '2'),
    ])
    await expect.poll(() => errors.length).toBe(2)
    await redis.start()
    await calls
    expect([redis.subscribers('asgi-bridge:b'), errors.length]).toEqual([1, 2])
    expect(redis.cli('info', 'commandstats')).toContain('cmdstat_publish:calls=2,')
  })

  test('past the timeout they fail, a websocket closes with 1013, and nothing is sent later', async () => {
    const redis = await startRedis()
    await redis.stop()
    const broadcast = broadcastOn(redis, { timeout: 100 })
    await expect(broadcast.publish('a', 'stale')).rejects.toMatchObject(UNAVAILABLE)
    await expect(broadcast.subscribe('a')).rejects.toMatchObject(UNAVAILABLE)
    const client = await clientFor(
      consumer(async (socket) => {
        await socket.accept()
        socket.subscribe(broadcast, 'a')
        await socket.closed
      }),
    )
    expect(await (await client.websocket('/')).closed).toEqual({
      code: 1013,
      reason: 'Broadcast unavailable',
    })
    await redis.start()
    await expect.poll(() => redis.cli('info', 'clients')).toContain('connected_clients:3\r')
    expect(redis.cli('info', 'commandstats')).not.toMatch(/cmdstat_(publish|subscribe)/)
  })

  test('a message whose answer is lost is not sent again', async () => {
    const redis = await startRedis()
    let cutsNextAnswer = false
    const { port } = await listening(
      createServer((client) => {
        const server = connect(new URL(redis.url).port, '127.0.0.1')
        client.pipe(server).on('data', (answer) => {
          if (cutsNextAnswer) client.destroy()
          else client.write(answer)
          cutsNextAnswer = false
        })
        server.on('error', () => client.destroy())
        once(client, 'close')
          .catch(() => {})
          .then(() => server.destroy())
      }),
    )
    const subscription = await broadcastOn(redis).subscribe('a')
    const publisher = broadcastOn({ url: `redis://127.0.0.1:${port}` })
    await publisher.publish('a', '1')
    cutsNextAnswer = true
    await expect(publisher.publish('a', '2')).rejects.toMatchObject(UNAVAILABLE)
    await publisher.publish('a', '3')
    expect(await take(subscription, 3)).toEqual(['1', '2', '3'])
  })
})
