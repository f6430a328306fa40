import type { Receive } from '../protocol/app.js'
import type { Body, ReceiveMessage } from '../protocol/messages.js'
import { type Deferred, deferred } from '../protocol/promises.js'

export interface CloseInfo {
  code: number
  reason: string
}

// The close comes behind the messages, so it is heard only if they are read ahead of the consumer.
const READ_AHEAD_MESSAGES = 64
const READ_AHEAD_BYTES = 1024 * 1024

/** Keeps a `receive` waiting for one websocket, so that its close is known even to a consumer that only sends. */
export class Inbox {
  /** Set once the websocket has closed. Messages that came before can still be taken. */
  end: CloseInfo | undefined = undefined
  private readonly receive: Receive
  private readonly closed: Deferred<CloseInfo> = deferred()
  private messages: Body[] | undefined = undefined
  private size = 0
  private takers: Deferred<Body | undefined>[] | undefined = undefined
  private receiving = false

  constructor(receive: Receive) {
    this.receive = receive
    this.fill()
  }

  get whenClosed(): Promise<CloseInfo> {
    return this.closed.promise
  }

  /** The next message, or `undefined` once there will be none. */
  take(): Promise<Body | undefined> {
    const message = this.messages?.shift()
    if (message !== undefined) {
      this.size -= message.length
      this.fill()
    }
    if (message !== undefined || this.end) return Promise.resolve(message)
    const taker = deferred<Body | undefined>()
    if (this.takers) this.takers.push(taker)
    else this.takers = [taker]
    return taker.promise
  }

  close(end: CloseInfo): void {
    this.end ??= end
    this.closed.resolve(this.end)
    for (const taker of this.takers?.splice(0) ?? []) taker.resolve(undefined)
  }

  private fill(): void {
    const full = (this.messages?.length ?? 0) >= READ_AHEAD_MESSAGES || this.size >= READ_AHEAD_BYTES
    if (this.receiving || this.end || full) return
    this.receiving = true
    this.receive().then(this.put, this.broken)
  }

  private readonly put = (message: ReceiveMessage): void => {
    this.receiving = false
    if (message.type === 'websocket.disconnect')
      this.close({ code: message.code, reason: message.reason ?? '' })
    else if (message.type === 'websocket.receive') {
      const data = message.text ?? message.bytes ?? ''
      const taker = this.takers?.shift()
      if (taker) taker.resolve(data)
      else {
        this.messages ??= []
        this.messages.push(data)
        this.size += data.length
      }
    }
    this.fill()
  }

  private readonly broken = (): void => this.close({ code: 1006, reason: '' })
}
