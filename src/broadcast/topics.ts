import { AsgiError, invalidOption } from '../protocol/errors.js'
import type { Body } from '../protocol/messages.js'
import { DONE, handled, ignore } from '../protocol/promises.js'
import type { QueueLimits } from './backlog.js'

export interface Subscriber {
  /** Takes a message, without waiting or throwing. Returns `false` if it had to be queued. */
  deliver(message: Body, limits: QueueLimits): boolean
  /** The topic has ended: because of an error, or because the broadcast has closed. */
  ended(topic: Topic, error?: unknown): void
}

/** What carries a topic's messages here from other processes. */
export interface Feed {
  subscribe(topic: string): Promise<void>
  unsubscribe(topic: string): Promise<void>
}

export interface Topic {
  readonly owner: Topics
  readonly name: string
  readonly subscribers: Set<Subscriber>
  /** Resolves once every later message will be delivered. */
  readonly ready: Promise<void>
}

export function checkTopic(name: unknown): asserts name is string {
  if (typeof name !== 'string') throw invalidOption('A topic', 'a string', name)
}

export function broadcastClosed(): AsgiError {
  return new AsgiError('ERR_ASGI_BROADCAST_CLOSED', 'The broadcast is closed. Close it after the server.')
}

/** The subscribers that one broadcast has in this process. */
export class Topics {
  closed = false
  readonly #limits: QueueLimits
  readonly #feed: Feed | undefined
  readonly #topics = new Map<string, Topic>()
  /** Redis clients lose track of a channel whose commands overlap, so a topic that returns waits for its departure. */
  readonly #departures = new Map<string, Promise<unknown>>()

  constructor(limits: QueueLimits, feed: Feed | undefined) {
    this.#limits = limits
    this.#feed = feed
  }

  join(name: string, subscriber: Subscriber): Topic {
    checkTopic(name)
    if (this.closed) throw broadcastClosed()
    const topic = this.#topics.get(name) ?? this.#open(name)
    topic.subscribers.add(subscriber)
    return topic
  }

  leave(topic: Topic, subscriber: Subscriber): void {
    if (!topic.subscribers.delete(subscriber) || topic.subscribers.size > 0) return
    topic.ready.then(() => {
      if (topic.subscribers.size === 0) this.#end(topic)
    }, ignore)
  }

  /** Hands a message to each subscriber. Returns whether they have all kept up. */
  deliver(name: string, message: Body): boolean {
    const topic = this.#topics.get(name)
    // A departure that failed while the feed was down has left it subscribed.
    if (!topic) this.#depart(name)
    let keptUp = true
    for (const subscriber of topic?.subscribers ?? []) {
      if (!subscriber.deliver(message, this.#limits)) keptUp = false
    }
    return keptUp
  }

  close(): void {
    this.closed = true
    for (const topic of this.#topics.values()) this.#end(topic)
  }

  #open(name: string): Topic {
    const feed = this.#feed
    const ready = feed ? handled((this.#departures.get(name) ?? DONE).then(() => feed.subscribe(name))) : DONE
    const topic: Topic = { owner: this, name, subscribers: new Set(), ready }
    ready.catch((error) => this.#end(topic, error))
    this.#topics.set(name, topic)
    return topic
  }

  #end(topic: Topic, error?: unknown): void {
    if (this.#topics.get(topic.name) !== topic) return
    this.#topics.delete(topic.name)
    if (error === undefined) this.#depart(topic.name)
    for (const subscriber of topic.subscribers) subscriber.ended(topic, error)
  }

  #depart(name: string): void {
    if (!this.#feed || this.closed || this.#departures.has(name)) return
    const done = (): boolean => this.#departures.delete(name)
    this.#departures.set(name, this.#feed.unsubscribe(name).then(done, done))
  }
}
