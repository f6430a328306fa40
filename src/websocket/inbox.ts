import { Backlog, type QueueLimits } from '../broadcast/backlog.js'
import type { Receive } from '../protocol/app.js'
import { AsgiError } from '../protocol/errors.js'
import type { Body, ReceiveMessage } from '../protocol/messages.js'

export interface CloseInfo {
  code: number
  reason: string
}

/** In an iterator's form, so that `for await` needs no second promise for each message. */
export type Taken = IteratorResult<Body, undefined>

const theEnd = (): Taken => ({ done: true, value: undefined })

// The close comes behind the messages, so it is heard only if they are read ahead of the consumer.
const READ_AHEAD: QueueLimits = { maxQueuedMessages: 64, maxQueuedBytes: 1024 * 1024 }
// A consumer that waits for the close, and leaves a full queue untouched for this long, is one that only sends.
const SEND_ONLY_MS = 2000

/** Keeps a `receive` waiting for one websocket, so that its close is known even to a consumer that only sends. */
export class Inbox {
  /** Set once the websocket has closed. Messages that came before can still be taken. */
  end: CloseInfo | undefined = undefined
  /** Is stopped when the websocket closes. */
  dependant: { stop(): void } | undefined = undefined
  readonly #receive: Receive
  #closed: Promise<CloseInfo> | undefined = undefined
  #onClose: ((end: CloseInfo) => void) | undefined = undefined
  #backlog: Backlog | undefined = undefined
  #takers: ((taken: Taken) => void)[] | undefined = undefined
  #receiving = false
  #everRead = false
  /** What becomes of messages that find the backlog full. */
  #excess: 'wait' | 'keep' | 'drop' | 'dropped' = 'wait'
  #patience: ReturnType<typeof setTimeout> | undefined = undefined

  constructor(receive: Receive) {
    this.#receive = receive
    this.#fill()
  }

  get whenClosed(): Promise<CloseInfo> {
    this.#closed ??= new Promise((resolve) => {
      if (this.end) resolve(this.end)
      else this.#onClose = resolve
    })
    this.#fill()
    return this.#closed
  }

  /** The next message, or the end once there will be none. */
  take(): Promise<Taken> {
    if (this.#excess === 'dropped') return Promise.reject(messagesDropped())
    if (!this.#everRead) {
      this.#everRead = true
      clearTimeout(this.#patience)
      if (this.#excess === 'drop') this.#excess = 'wait'
    }
    const message = this.#backlog?.take()
    if (message !== undefined) {
      this.#fill()
      return Promise.resolve({ done: false, value: message })
    }
    this.#backlog = undefined
    if (this.end) return Promise.resolve(theEnd())
    return new Promise((resolve) => {
      if (this.#takers) this.#takers.push(resolve)
      else this.#takers = [resolve]
    })
  }

  /** Reads on to the close: `keep` is for a connection that has ended, so that little can be left. */
  readToEnd(excess: 'keep' | 'drop'): void {
    if (this.#excess === 'wait') this.#excess = excess
    this.#fill()
  }

  #close(end: CloseInfo): void {
    this.end = end
    clearTimeout(this.#patience)
    this.dependant?.stop()
    this.#onClose?.(end)
    for (const taker of this.#takers?.splice(0) ?? []) taker(theEnd())
  }

  #fill(): void {
    if (this.#receiving || this.end) return
    if (this.#excess !== 'wait' || !this.#backlog?.isFull(READ_AHEAD)) {
      this.#receiving = true
      this.#receive().then(this.#put, this.#broken)
    } else if (this.#closed && !this.#everRead) {
      this.#patience ??= setTimeout(() => this.readToEnd('drop'), SEND_ONLY_MS)
    }
  }

  #store(data: Body): void {
    this.#backlog ??= new Backlog()
    if (this.#excess.startsWith('drop') && this.#backlog.isFull(READ_AHEAD)) this.#excess = 'dropped'
    else this.#backlog.add(data)
  }

  readonly #put = (message: ReceiveMessage): void => {
    this.#receiving = false
    if (message.type === 'websocket.receive') {
      const data = message.text ?? message.bytes ?? ''
      const taker = this.#takers?.shift()
      if (taker) taker({ done: false, value: data })
      else this.#store(data)
    } else if (message.type === 'websocket.disconnect') {
      this.#close({ code: message.code, reason: message.reason ?? '' })
    }
    this.#fill()
  }

  readonly #broken = (): void => this.#close({ code: 1006, reason: '' })
}

function messagesDropped(): AsgiError {
  return new AsgiError(
    'ERR_ASGI_MESSAGES_DROPPED',
    'Messages were dropped, as this consumer waited for socket.closed and read none. Start reading before you use socket.closed.',
  )
}
