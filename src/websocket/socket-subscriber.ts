import { Backlog, type QueueLimits } from '../broadcast/backlog.js'
import type { Subscriber, Topic, Topics } from '../broadcast/topics.js'
import type { Body } from '../protocol/messages.js'
import { DONE } from '../protocol/promises.js'

export interface SocketSubscription {
  /** Leaves the topic. The websocket stays open. */
  close(): void
}

interface Outlet {
  send(message: Body): Promise<void>
  close(code: number, reason: string): Promise<void>
}

/** All that one websocket subscribes to. Its topics share a backlog, so their messages keep their order. */
export class SocketSubscriber implements Subscriber {
  readonly #socket: Outlet
  #topics: Topic[] = []
  #backlog: Backlog | undefined = undefined
  #accepted = false
  #sending = false
  /** Why the websocket must close, once it has missed a message. */
  #loss: string | undefined = undefined

  constructor(socket: Outlet) {
    this.#socket = socket
  }

  join(topics: Topics, name: string): Topic {
    const topic = topics.join(name, this)
    // Unlike `push`, this reserves no spare room, and a server may hold many thousands.
    if (!this.#topics.includes(topic)) this.#topics = this.#topics.concat(topic)
    return topic
  }

  leave(topic: Topic): void {
    this.#topics = this.#topics.filter((joined) => joined !== topic)
    topic.owner.leave(topic, this)
  }

  /** The websocket is open: what has waited for that can be sent. */
  start(): void {
    this.#accepted = true
    if (this.#loss) this.#cutOff(this.#loss)
    else this.#flush()
  }

  stop(): void {
    this.#backlog = undefined
    for (const topic of this.#topics.splice(0)) topic.owner.leave(topic, this)
  }

  deliver(message: Body, limits: QueueLimits): boolean {
    if (this.#accepted && !this.#sending) {
      this.#send(message)
      return true
    }
    this.#backlog ??= new Backlog()
    if (this.#backlog.isFull(limits)) this.#cutOff('Too far behind')
    else this.#backlog.add(message)
    return false
  }

  ended(topic: Topic, error?: unknown): void {
    if (error === undefined) this.leave(topic)
    else this.#cutOff('Broadcast unavailable')
  }

  #send(message: Body): void {
    const sent = this.#socket.send(message)
    if (sent === DONE) return
    this.#sending = true
    sent.then(
      () => {
        this.#sending = false
        this.#flush()
      },
      () => this.#cutOff('A message was lost'),
    )
  }

  #flush(): void {
    while (this.#backlog && !this.#sending) {
      const message = this.#backlog.take()
      if (message === undefined) this.#backlog = undefined
      else this.#send(message)
    }
  }

  #cutOff(reason: string): void {
    this.stop()
    this.#loss = reason
    if (this.#accepted) this.#socket.close(1013, reason)
  }
}
