import { AsgiError, type Failure, show } from '../protocol/errors.js'
import type { Body } from '../protocol/messages.js'
import { type Deferred, deferred } from '../protocol/promises.js'
import { Backlog } from './backlog.js'
import type { Subscriber, Topics } from './topics.js'

/** A topic's messages, for `for await`. Leaving the loop closes it. */
export interface Subscription extends AsyncIterable<Body> {
  /** Ends the subscription. Messages that have come can still be read. */
  close(): void
}

/** Joins a topic for a reader that is no websocket. */
export function openSubscription(topics: Topics, name: string): [Subscription, ready: Promise<void>] {
  const backlog = new Backlog()
  let change: Deferred | undefined
  let open = true
  let failure: Failure | undefined

  const wake = (): void => {
    change?.resolve()
    change = undefined
  }
  const end = (error?: unknown): void => {
    if (open && error !== undefined) failure = { error }
    open = false
    topics.leave(topic, subscriber)
    wake()
  }
  const subscriber: Subscriber = {
    deliver(message, limits) {
      const awaited = change !== undefined
      if (backlog.isFull(limits)) end(fellBehind(name))
      else backlog.add(message)
      wake()
      return awaited
    },
    ended: (_topic, error) => end(error),
  }
  const topic = topics.join(name, subscriber)

  const next = async (): Promise<IteratorResult<Body, undefined>> => {
    for (;;) {
      const value = backlog.take()
      if (value !== undefined) return { done: false, value }
      if (failure) throw failure.error
      if (!open) return { done: true, value }
      change ??= deferred()
      await change.promise
    }
  }
  // Not a generator, whose `return` would wait behind a `next` that no message may ever settle.
  const stop = async (): Promise<IteratorResult<Body, undefined>> => {
    end()
    return { done: true, value: undefined }
  }
  return [{ close: () => end(), [Symbol.asyncIterator]: () => ({ next, return: stop }) }, topic.ready]
}

function fellBehind(topic: string): AsgiError {
  return new AsgiError(
    'ERR_ASGI_SUBSCRIBER_BEHIND',
    `A subscriber to ${show(topic)} fell too far behind. Read faster, or raise maxQueuedMessages and maxQueuedBytes.`,
  )
}
