import type { Body } from '../protocol/messages.js'

export interface QueueLimits {
  maxQueuedMessages: number
  maxQueuedBytes: number
}

/** Websocket messages that wait for a reader. A character of text counts as a byte. */
export class Backlog {
  readonly #messages: Body[] = []
  #bytes = 0

  get isEmpty(): boolean {
    return this.#messages.length === 0
  }

  /** An empty backlog has room for a message of any size. */
  isFull({ maxQueuedMessages, maxQueuedBytes }: QueueLimits): boolean {
    return !this.isEmpty && (this.#messages.length >= maxQueuedMessages || this.#bytes >= maxQueuedBytes)
  }

  add(message: Body): void {
    this.#messages.push(message)
    this.#bytes += message.length
  }

  take(): Body | undefined {
    const message = this.#messages.shift()
    this.#bytes -= message?.length ?? 0
    return message
  }
}
