import { isBytes } from '../protocol/bytes.js'
import { invalidMessage, invalidOption } from '../protocol/errors.js'
import { withLimits } from '../protocol/limits.js'
import type { Body } from '../protocol/messages.js'
import { checkOptions, type OptionTypes } from '../protocol/options.js'
import { DONE, handled, nextTurn, rejected } from '../protocol/promises.js'
import type { RedisClient } from './redis-clients.js'
import { RedisRelay } from './redis-relay.js'
import { openSubscription, type Subscription } from './subscription.js'
import { broadcastClosed, checkTopic, Topics } from './topics.js'

export interface BroadcastOptions {
  /** A node-redis or ioredis client, connected or not. Only its settings are used. Default: none, so in memory. */
  redis?: RedisClient
  /** Goes before each topic in the name of its Redis channel. Default `asgi-bridge:`. */
  prefix?: string
  /** Milliseconds that `publish` and `subscribe` wait for Redis. Default 10,000. */
  timeout?: number
  /** Gets the first error each time a connection to Redis goes down. Default: a line on stderr. */
  onError?: (error: unknown) => void
  /** A subscriber with this many messages waiting is cut off at the next. Default 10,000. */
  maxQueuedMessages?: number
  /** A subscriber with this many bytes waiting is cut off at the next message. Default 4 MiB. */
  maxQueuedBytes?: number
}

/** Delivers each message to its topic's subscribers: in order for each publisher, and at most once. */
export interface Broadcast {
  /** Resolves once the message is on its way. It waits for no subscriber. */
  publish(topic: string, message: Body): Promise<void>
  /** The topic's messages from now on. Await it to be sure that Redis has the subscription. */
  subscribe(topic: string): Subscription & Promise<Subscription>
  /** Ends every subscription, and the broadcast's own connections to Redis. */
  close(): Promise<void>
}

const LIMITS = { timeout: 10_000, maxQueuedMessages: 10_000, maxQueuedBytes: 4 * 1024 * 1024 }

const BROADCAST_OPTIONS: OptionTypes<BroadcastOptions> = {
  redis: 'checked',
  prefix: 'checked',
  timeout: 'checked',
  onError: 'checked',
  maxQueuedMessages: 'checked',
  maxQueuedBytes: 'checked',
}

const topicsByBroadcast = /* @__PURE__ */ new WeakMap<Broadcast, Topics>()

export function topicsOf(broadcast: Broadcast): Topics {
  const topics = topicsByBroadcast.get(broadcast)
  if (!topics)
    throw invalidOption("subscribe()'s first argument", 'the result of createBroadcast()', broadcast)
  return topics
}

/** Publish and subscribe by topic: in this process, or with `redis` in all that share the Redis server. */
export function createBroadcast(options: BroadcastOptions = {}): Broadcast {
  checkOptions('createBroadcast', options, BROADCAST_OPTIONS)
  const { timeout, ...limits } = withLimits(LIMITS, options)
  const { redis, prefix = 'asgi-bridge:', onError = logRedisError } = options
  if (typeof prefix !== 'string') throw invalidOption('prefix', 'a string', prefix)
  if (typeof onError !== 'function') throw invalidOption('onError', 'an (error) function', onError)
  const deliver = (topic: string, message: Body): boolean => topics.deliver(topic, message)
  const relay = redis === undefined ? undefined : new RedisRelay(redis, { prefix, timeout, onError, deliver })
  const topics: Topics = new Topics(limits, relay)

  const broadcast: Broadcast = {
    publish(topic, message) {
      try {
        checkTopic(topic)
        checkMessage(message)
      } catch (error) {
        // Unlike an outage, a mistake in the call must not pass in silence where nobody awaits it.
        return Promise.reject(error)
      }
      if (topics.closed) return rejected(broadcastClosed())
      if (relay) return handled(relay.publish(topic, message))
      // A loop that only awaits `publish` would let no socket drain, and so cut off subscribers that read well.
      return deliver(topic, typeof message === 'string' ? message : new Uint8Array(message))
        ? DONE
        : nextTurn()
    },
    subscribe(topic) {
      const [subscription, ready] = openSubscription(topics, topic)
      return Object.assign(handled(ready.then(() => subscription)), subscription)
    },
    async close() {
      topics.close()
      await relay?.close()
    },
  }
  topicsByBroadcast.set(broadcast, topics)
  return broadcast
}

function checkMessage(message: unknown): void {
  if (typeof message === 'string' || isBytes(message)) return
  throw invalidMessage('A published message', 'a string, as from JSON.stringify(), or a Uint8Array', message)
}

function logRedisError(error: unknown): void {
  console.error('asgi-bridge: a broadcast cannot reach Redis:', error)
}
