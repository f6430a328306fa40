import { Backlog, type QueueLimits } from '../broadcast/backlog.js'
import { WebSocketExchange } from '../host/websocket-exchange.js'
import { ClientDisconnected } from '../protocol/errors.js'
import type { Body } from '../protocol/messages.js'
import { type Deferred, deferred } from '../protocol/promises.js'
import type { Header, WebSocketScope } from '../protocol/scope.js'
import type { CloseInfo } from '../websocket/inbox.js'
import type { TestHttpExchange } from './test-http-exchange.js'

export interface Acceptance {
  subprotocol: string | undefined
  headers: Header[]
}

// What each side may send unread before it must wait, in place of a network's buffers.
const IN_FLIGHT: QueueLimits = { maxQueuedMessages: 1024, maxQueuedBytes: 1024 * 1024 }

function copy(data: Body): Body {
  return typeof data === 'string' ? data : new Uint8Array(data)
}

/** One websocket whose client is a test. The public members are that client's side. */
export class TestWebSocketExchange extends WebSocketExchange {
  readonly answer = deferred<Acceptance | TestHttpExchange>()
  closure: CloseInfo | undefined = undefined
  readonly #createDenial: () => TestHttpExchange
  readonly #unread = new Backlog()
  #change: Deferred = deferred()

  constructor(scope: WebSocketScope, createDenial: () => TestHttpExchange) {
    super(scope)
    this.#createDenial = createDenial
  }

  get hasRoom(): boolean {
    const { maxQueuedMessages, maxQueuedBytes } = IN_FLIGHT
    return this.queued < maxQueuedMessages && this.queuedBytes < maxQueuedBytes
  }

  get hasMessage(): boolean {
    return !this.#unread.isEmpty
  }

  /** Resolves once the condition holds or the websocket has closed. */
  async until(condition: () => boolean): Promise<void> {
    while (!this.closure && !condition()) await this.#change.promise
  }

  put(data: Body): void {
    if (this.closure) throw new ClientDisconnected()
    this.push(copy(data))
  }

  take(): Body | undefined {
    const message = this.#unread.take()
    if (!this.#unread.isFull(IN_FLIGHT)) this.unblock()
    return message
  }

  override disconnect(code: number, reason = ''): void {
    this.close(code, reason)
    super.disconnect(code, reason)
  }

  protected accept(subprotocol: string | undefined, headers: Header[]): undefined {
    this.answer.resolve({ subprotocol, headers })
  }

  protected transmit(data: Body): Promise<void> | undefined {
    this.#unread.add(copy(data))
    this.#notify()
    return this.#unread.isFull(IN_FLIGHT) ? this.block() : undefined
  }

  protected close(code: number, reason: string): void {
    this.closure ??= { code, reason }
    this.#notify()
  }

  protected openDenial(): TestHttpExchange {
    const denial = this.#createDenial()
    this.answer.resolve(denial)
    return denial
  }

  protected override resume(): void {
    this.#notify()
  }

  #notify(): void {
    this.#change.resolve()
    this.#change = deferred()
  }
}
