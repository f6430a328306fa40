import { invalidOption } from '../protocol/errors.js'
import { ignore } from '../protocol/promises.js'

/** A node-redis or ioredis client. */
export interface RedisClient {
  duplicate(): unknown
}

/** One connection of our own, with the differences between the two libraries hidden. It reconnects by itself. */
export interface RedisConnection {
  readonly isReady: boolean
  on(event: 'ready' | 'error', listener: (error: unknown) => void): void
  publish(channel: string, payload: string | Buffer): Promise<unknown>
  subscribe(channel: string): Promise<unknown>
  unsubscribe(channel: string): Promise<unknown>
  close(): void
}

export type RedisListener = (channel: Buffer, payload: Buffer) => void

interface Common extends Pick<RedisConnection, 'publish'> {
  on(event: string, listener: (...args: never[]) => void): void
  disconnect(): unknown
}

interface NodeRedis extends Common {
  isReady: boolean
  isOpen: boolean
  duplicate(): NodeRedis
  connect(): Promise<unknown>
  subscribe(channel: string, listener: RedisListener, asBuffers: true): Promise<void>
  unsubscribe(channel: string): Promise<void>
}

interface IoRedis extends Common, Pick<RedisConnection, 'subscribe' | 'unsubscribe'> {
  status: string
  emit(event: 'error', error: unknown): void
  duplicate(overrides: object): IoRedis
}

/** Checks the user's client, and gives what opens a connection with its settings. */
export function redisConnector(client: RedisClient): (listener: RedisListener) => RedisConnection {
  const shape = client as Partial<NodeRedis & IoRedis & { isCluster: boolean; masters: unknown }> | null
  if (typeof shape?.duplicate === 'function' && !shape.isCluster && !shape.masters) {
    if (typeof shape.status === 'string') return (listener) => openIoRedis(shape as IoRedis, listener)
    if (typeof shape.isReady === 'boolean') return (listener) => openNodeRedis(shape as NodeRedis, listener)
  }
  throw invalidOption('redis', 'a node-redis or ioredis client for one server', client)
}

function openNodeRedis(template: NodeRedis, listener: RedisListener): RedisConnection {
  const client = template.duplicate()
  const swapped: RedisListener = (payload, channel) => listener(channel, payload)
  // Its failures are `error` events too.
  client.connect().catch(ignore)
  return {
    get isReady() {
      return client.isReady
    },
    on: (event, handler) => client.on(event, handler),
    publish: (channel, payload) => client.publish(channel, payload),
    subscribe: (channel) => client.subscribe(channel, swapped, true),
    unsubscribe: (channel) => client.unsubscribe(channel),
    close: () => client.isOpen && client.disconnect(),
  }
}

function openIoRedis(template: IoRedis, listener: RedisListener): RedisConnection {
  const client = template.duplicate({
    lazyConnect: false,
    // It remembers only what the last connection was granted, so a second drop before that answer would lose all.
    autoResubscribe: false,
    // Redis may have taken a message whose answer was lost, and would deliver it twice.
    autoResendUnfulfilledCommands: false,
  })
  const channels = new Set<string>()
  client.on('messageBuffer', listener)
  client.on('ready', () => {
    // A drop is made good at the next `ready`, but a refusal is not.
    const report = (error: Error): unknown => error.name === 'ReplyError' && client.emit('error', error)
    // One by one, as Redis refuses a whole command if the user may not have one of its channels.
    for (const channel of channels) client.subscribe(channel).catch(report)
  })
  return {
    get isReady() {
      return client.status === 'ready'
    },
    on: (event, handler) => client.on(event, handler),
    publish: (channel, payload) => client.publish(channel, payload),
    subscribe: (channel) => client.subscribe(channel).then(() => channels.add(channel)),
    unsubscribe(channel) {
      channels.delete(channel)
      return client.unsubscribe(channel)
    },
    close: () => client.disconnect(),
  }
}
