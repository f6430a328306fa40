import type { Body } from '../protocol/messages.js'
import { type RedisClient, type RedisListener, redisConnector } from './redis-clients.js'
import { RedisLine } from './redis-line.js'
import { broadcastClosed, type Feed } from './topics.js'

interface RelayOptions {
  prefix: string
  timeout: number
  onError(error: unknown): void
  deliver(topic: string, message: Body): void
}

// No UTF-8 begins with this byte, so it marks a binary message, and text from any other publisher needs no wrapping.
const BINARY = 0xff

/** Carries a broadcast through Redis pub/sub. A subscribed connection cannot publish, so each use opens its own. */
export class RedisRelay implements Feed {
  readonly #prefix: string
  readonly #open: () => RedisLine
  #publisher: RedisLine | undefined = undefined
  #subscriber: RedisLine | undefined = undefined
  #closed = false

  constructor(client: RedisClient, { prefix, timeout, onError, deliver }: RelayOptions) {
    const connect = redisConnector(client)
    const listener: RedisListener = (channel, payload) => {
      const message = payload[0] === BINARY ? new Uint8Array(payload.subarray(1)) : payload.toString()
      deliver(channel.toString().slice(prefix.length), message)
    }
    this.#prefix = prefix
    this.#open = () => new RedisLine(connect(listener), timeout, onError)
  }

  publish(topic: string, message: Body): Promise<void> {
    const payload = typeof message === 'string' ? message : Buffer.concat([Uint8Array.of(BINARY), message])
    this.#publisher ??= this.#open()
    return this.#publisher.run((redis) => redis.publish(this.#prefix + topic, payload))
  }

  async subscribe(topic: string): Promise<void> {
    if (this.#closed) throw broadcastClosed()
    this.#subscriber ??= this.#open()
    await this.#subscriber.run((redis) => redis.subscribe(this.#prefix + topic))
  }

  async unsubscribe(topic: string): Promise<void> {
    await this.#subscriber?.run((redis) => redis.unsubscribe(this.#prefix + topic))
  }

  async close(): Promise<void> {
    this.#closed = true
    await Promise.all([this.#publisher?.close(), this.#subscriber?.close()])
  }
}
