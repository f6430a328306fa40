import type { Failure } from '../protocol/errors.js'
import { checkHeaders } from '../protocol/headers.js'
import type {
  Body,
  WebSocketData,
  WebSocketDisconnect,
  WebSocketReceiveMessage,
  WebSocketSendMessage,
} from '../protocol/messages.js'
import { nextTurn } from '../protocol/promises.js'
import type { Header, WebSocketScope } from '../protocol/scope.js'
import { legalHandshake } from '../protocol/states/legal-head.js'
import { asHttpMessage, WebSocketState } from '../protocol/states/websocket.js'
import { Exchange } from './exchange.js'
import type { HttpExchange } from './http-exchange.js'

// One read can hold thousands of small messages, and other connections must not wait for them all.
const MESSAGES_PER_TURN = 64

/**
 * One websocket, as every host runs it. A host supplies the abstract methods, and calls `push` and `disconnect`;
 * the order of messages and the answer to each failure are decided here.
 */
export abstract class WebSocketExchange extends Exchange<
  WebSocketScope,
  WebSocketReceiveMessage,
  WebSocketSendMessage
> {
  /** The size of the messages that wait for `receive`. */
  protected queuedBytes = 0
  private readonly state: WebSocketState
  private inbox: WebSocketData[] | undefined = undefined
  private streak = 0
  private greeted = false
  private farewell: WebSocketDisconnect | undefined = undefined
  private denial: HttpExchange | undefined = undefined

  constructor(scope: WebSocketScope) {
    super(scope)
    this.state = new WebSocketState(scope)
  }

  /** Completes the handshake. */
  protected abstract accept(subprotocol: string | undefined, headers: Header[]): Promise<void> | undefined

  /** Sends text or bytes. A promise, as from `block`, makes the sender wait. */
  protected abstract transmit(data: Body): Promise<void> | undefined

  /** Closes an open websocket. 1005 means no code, and 1006 no close frame. */
  protected abstract close(code: number, reason: string): void

  /** The HTTP response that takes the handshake's place. Its scope is `handshakeScope(this.scope)`. */
  protected abstract openDenial(): HttpExchange

  /** The queue of received messages has run empty: a host that has paused may read on. */
  protected resume(): void {}

  /** How many messages wait for `receive`. */
  protected get queued(): number {
    return this.inbox?.length ?? 0
  }

  receive(): Promise<WebSocketReceiveMessage> {
    if (!this.greeted) {
      this.greeted = true
      return Promise.resolve({ type: 'websocket.connect' })
    }
    const message = this.inbox?.shift()
    if (message) {
      this.queuedBytes -= (message.text ?? message.bytes ?? '').length
      if (this.queued === 0) {
        this.inbox = undefined
        this.streak = 0
        this.resume()
      } else if (++this.streak % MESSAGES_PER_TURN === 0) return nextTurn().then(() => message)
      return Promise.resolve(message)
    }
    return this.farewell ? Promise.resolve(this.farewell) : this.wait()
  }

  drain(): void {
    this.end(1012, '', 503)
  }

  destroy(): void {
    this.denial?.destroy()
    this.end(1006, '', 503)
  }

  /** The connection has ended. Messages that came before it are still delivered. */
  disconnect(code: number, reason = ''): void {
    this.gone = true
    this.unblock()
    this.denial?.disconnect()
    this.announce(code, reason)
  }

  conclude(failure: Failure | undefined): Failure | undefined {
    const incomplete = this.gone ? undefined : this.state.incomplete()
    let outcome = failure ?? (incomplete && (this.refusal ?? { error: incomplete }))
    if (this.denial) outcome = this.denial.conclude(outcome)
    else this.end(outcome ? 1011 : 1000, '', 500)
    return outcome
  }

  /** Ends the websocket in the app's place: with a close frame if it is open, else with a status. */
  end(code: number, reason: string, status: number): void {
    if (this.gone || this.denial || this.state.phase === 'closed') return
    if (this.state.phase === 'open') this.close(code, reason)
    else this.openDenial().respond(status)
    this.disconnect(code, reason)
  }

  protected dispatch(message: WebSocketSendMessage): Promise<void> | undefined {
    const wasOpen = this.state.phase === 'open'
    this.state.advance(message)
    switch (message.type) {
      case 'websocket.send':
        return this.transmit(message.text ?? (message.bytes as Uint8Array))
      case 'websocket.accept':
        return this.accept(message.subprotocol ?? undefined, legalHandshake(checkHeaders(message.headers)))
      case 'websocket.close': {
        const { code = 1000, reason } = message
        if (wasOpen) this.close(code, reason ?? '')
        else this.openDenial().respond(403)
        this.disconnect(wasOpen ? code : 1006, wasOpen ? (reason ?? '') : '')
        return undefined
      }
      default: {
        this.denial ??= this.openDenial()
        const sent = this.denial.send(asHttpMessage(message))
        if (this.state.phase === 'closed') this.announce(1006, '')
        return sent
      }
    }
  }

  /** Hands a received message to the app, or queues it. The host bounds the queue. */
  protected push(data: Body): void {
    if (this.farewell) return
    const message: WebSocketData =
      typeof data === 'string'
        ? { type: 'websocket.receive', text: data }
        : { type: 'websocket.receive', bytes: data }
    const waiter = this.takeWaiter()
    if (waiter) waiter(message)
    else {
      this.inbox ??= []
      this.inbox.push(message)
      this.queuedBytes += data.length
    }
  }

  private announce(code: number, reason: string): void {
    this.farewell ??= { type: 'websocket.disconnect', code, reason }
    while (this.waiting) this.takeWaiter()?.(this.farewell)
  }
}
