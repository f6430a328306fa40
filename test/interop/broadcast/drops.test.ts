// Subscriptions come back after any sequence of drops. A relay before a real Redis drops connections where it is told to.
import { connect, createServer } from 'node:net'
import { createBroadcast } from 'asgi-bridge'
import fc from 'fast-check'
import { Redis } from 'ioredis'
import { createClient } from 'redis'
import { describe, expect, onTestFinished, test } from 'vitest'
import { listening } from '../../support/servers.js'
import { startRedis } from './redis-server.js'

/** Clients that reconnect at once. */
const CLIENTS = {
  'node-redis': (url) => createClient({ url, socket: { reconnectStrategy: 1 } }),
  'node-redis on RESP2': (url) => createClient({ url, RESP: 2, socket: { reconnectStrategy: 1 } }),
  ioredis: (url) => new Redis(url, { lazyConnect: true, retryStrategy: () => 1 }),
  'ioredis on RESP2, with no offline queue': (url) =>
    new Redis(url, { lazyConnect: true, retryStrategy: () => 1, protocol: 2, enableOfflineQueue: false }),
}

/** Whether to drop a connection at these bytes, and how many of them still pass. */
const MOMENTS = {
  'as it opens': { toRedis: /./, passes: 0 },
  'in the answer to its handshake': { fromRedis: /./, passes: 1 },
  'before SUBSCRIBE arrives': { toRedis: /\nsubscribe/i, passes: 0 },
  'before SUBSCRIBE is answered': { fromRedis: /\nsubscribe/, passes: 0 },
  'in the answer to SUBSCRIBE': { fromRedis: /\nsubscribe/, passes: 12 },
  'just after the answer to SUBSCRIBE': { fromRedis: /\nsubscribe/, passes: Number.POSITIVE_INFINITY },
  'before UNSUBSCRIBE arrives': { toRedis: /unsubscribe/i, passes: 0 },
  'before UNSUBSCRIBE is answered': { fromRedis: /unsubscribe/, passes: 0 },
}

/** `planned` holds the moments of the next drops, in order. */
async function unsteadyRelay(redis) {
  const sockets = new Set()
  const planned = []
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: new URL(redis.url).port, host: '127.0.0.1', noDelay: true })
    const pass = (from, to, direction) => {
      sockets.add(from.on('error', () => {}).on('close', () => [sockets.delete(from), to.destroySoon()]))
      from.on('data', (bytes) => {
        const moment = MOMENTS[planned[0]]
        if (!moment?.[direction]?.test(bytes)) return to.write(bytes)
        planned.shift()
        to.end(bytes.subarray(0, moment.passes))
        from.destroy()
      })
    }
    pass(client, upstream, 'toRedis')
    pass(upstream, client, 'fromRedis')
  })
  const drop = () => [...sockets].map((socket) => socket.destroy())
  return { url: `redis://127.0.0.1:${(await listening(server)).port}`, planned, drop }
}

/** A subscription that notes what it hears, and whether it has ended. */
function listener(broadcast, topic) {
  const subscription = broadcast.subscribe(topic)
  const state = { topic, heard: [], ended: false, close: () => subscription.close() }
  const read = async () => {
    for await (const message of subscription) state.heard.push(message)
  }
  const end = () => Object.assign(state, { ended: true })
  read().then(end, end)
  return Object.assign(state, {
    ready: subscription.then(
      () => true,
      () => false,
    ),
  })
}

describe.each(Object.entries(CLIENTS))('with %s', (_name, clientFor) => {
  async function setting() {
    const redis = await startRedis()
    const relay = await unsteadyRelay(redis)
    const publisher = new Redis(redis.url)
    onTestFinished(() => publisher.disconnect())
    let count = 0
    const open = (options) => {
      const prefix = `${++count}:`
      const broadcast = createBroadcast({ redis: clientFor(relay.url), prefix, onError() {}, ...options })
      onTestFinished(() => broadcast.close())
      const hears = (state) => {
        state.heard.length = 0
        const heard = () => publisher.publish(prefix + state.topic, 'hello').then(() => state.heard)
        return expect.poll(heard, { interval: 5 }).toContain('hello')
      }
      return { broadcast, hears }
    }
    return { redis, relay, open }
  }

  test('a connection that drops again before its new SUBSCRIBE is answered gets its subscriptions back', async () => {
    const { relay, open } = await setting()
    const { broadcast, hears } = open()
    const state = listener(broadcast, 'a')
    await state.ready
    relay.planned.push('before SUBSCRIBE is answered')
    relay.drop()
    await expect.poll(() => relay.planned).toEqual([])
    await hears(state)
  })

  test('after any sequence of drops, every subscription that was granted hears again, and new ones work', async () => {
    const { relay, open } = await setting()
    const topic = fc.constantFrom('a', 'b', 'c')
    const step = fc.oneof(
      fc.record({ join: topic }),
      fc.record({ leave: topic }),
      fc.record({
        plan: fc.array(fc.constantFrom(...Object.keys(MOMENTS)), { maxLength: 4 }),
        drop: fc.boolean(),
      }),
    )
    const steps = fc.array(fc.tuple(step, fc.constantFrom(0, 2, 15)), { minLength: 3, maxLength: 10 })
    const property = fc.asyncProperty(steps, async (sequence) => {
      const { broadcast, hears } = open()
      const live = new Set(['a', 'b'].map((name) => listener(broadcast, name)))
      await Promise.all([...live].map(({ ready }) => ready))
      for (const [{ join, leave, plan, drop }, pause] of sequence) {
        if (join) live.add(listener(broadcast, join))
        for (const state of live) if (state.topic === leave && live.delete(state)) state.close()
        if (plan) relay.planned.splice(0, relay.planned.length, ...plan)
        if (drop) relay.drop()
        await new Promise((resolve) => setTimeout(resolve, pause))
      }
      relay.planned.length = 0
      // One that was refused has said so to its caller.
      for (const state of live) if (await state.ready) await hears(state)
      for (const name of ['a', 'b', 'c']) {
        let state = listener(broadcast, name)
        // The last drop may still catch the first try.
        if (!(await state.ready)) state = listener(broadcast, name)
        await hears(state)
      }
      await broadcast.close()
    })
    await fc.assert(property, { seed: 6379, numRuns: 30, endOnFailure: true })
  })
})

test('with ioredis, a channel that Redis refuses after a drop is reported, and the others come back', async () => {
  const redis = await startRedis()
  const errors = []
  const onError = (error) => errors.push(error.message)
  const broadcast = createBroadcast({ redis: CLIENTS.ioredis(redis.url), prefix: '', onError })
  onTestFinished(() => broadcast.close())
  await Promise.all(['a', 'b'].map(broadcast.subscribe))
  // Redis drops a subscriber that has lost the right to one of its channels.
  redis.cli('acl', 'setuser', 'default', 'resetchannels', '&b')
  await expect.poll(() => [errors, redis.subscribers('b')]).toEqual([[expect.stringContaining('NOPERM')], 1])
})
