import { codeOf, type Failure } from '../protocol/errors.js'
import type {
  HttpDisconnect,
  HttpReceiveMessage,
  HttpRequest,
  HttpSendMessage,
} from '../protocol/messages.js'
import { nextTurn, rejected } from '../protocol/promises.js'
import { plainResponse } from '../protocol/respond.js'
import type { HttpScope } from '../protocol/scope.js'
import { HttpState } from '../protocol/states/http.js'
import { Exchange } from './exchange.js'

/**
 * One HTTP request, as every host runs it. A host supplies `pull`, `write` and `cut`, and calls `push` and
 * `disconnect`; the order of messages and the answer to each failure are decided here.
 */
export abstract class HttpExchange extends Exchange<HttpScope, HttpReceiveMessage, HttpSendMessage> {
  protected readonly state: HttpState
  /** Whether the host has pushed the last of the request. */
  protected requestEnded = false
  private inbox: HttpRequest[] | undefined = undefined
  private farewell: HttpDisconnect | undefined = undefined
  /** Why the connection broke. */
  private breakage: HttpDisconnect['error'] = undefined
  private readFailure: Failure | undefined = undefined
  private writeFailure: Failure | undefined = undefined
  private keepReading = false

  constructor(scope: HttpScope) {
    super(scope)
    this.state = new HttpState(scope)
  }

  /** A `receive` is waiting: get more of the request and `push` it. It may be called again before the push. */
  protected abstract pull(): void

  /** Writes a checked message; `state` has advanced past it. A promise, as from `block`, makes the sender wait. */
  protected abstract write(message: HttpSendMessage): Promise<void> | undefined

  /** Breaks off the response so that the client cannot take it for whole. */
  protected abstract cut(cause: unknown): void

  /** The app wants no more of the request. Called once, whether or not it was all read. */
  protected abstract stopReading(): void

  /**
   * The client has left: whether the rest of its request can still be had. `receive` then gives that ahead of the
   * disconnect. A host that turns out to be wrong calls `close`.
   */
  protected keepsRequest(): boolean {
    return this.requestEnded
  }

  receive(): Promise<HttpReceiveMessage> {
    if (this.farewell) return Promise.resolve(this.farewell)
    const queued = this.inbox?.shift()
    if (queued) {
      if (!queued.more_body && this.spent) this.close()
      return Promise.resolve(queued)
    }
    if (this.readFailure) {
      // Later calls wait for the disconnect, as they do after a whole request.
      const { error } = this.readFailure
      this.readFailure = undefined
      return rejected(error)
    }
    const message = this.wait()
    if (!this.requestEnded) this.pull()
    return message
  }

  drain(): void {}

  destroy(): void {
    if (this.gone) return
    this.cut(undefined)
    this.disconnect()
    this.close()
  }

  /** The client has left. `error` is the transport's, if the connection broke. */
  disconnect(error?: unknown): void {
    if (this.gone) return
    this.gone = true
    this.unblock()
    const code = codeOf(error)
    if (code && error instanceof Error) this.breakage = { code, message: error.message }
    if (!(this.reading && this.keepsRequest() && this.unread)) this.close()
  }

  conclude(failure: Failure | undefined): Failure | undefined {
    let outcome = failure ?? this.writeFailure
    if (!this.gone && this.state.phase !== 'complete') {
      outcome ??= this.refusal ?? { error: this.state.incomplete() }
      if (this.state.phase === 'head') this.respond(500)
      else this.abandon(outcome.error)
    }
    this.close()
    return outcome
  }

  /** Answers with a status and its reason phrase, in the app's place. */
  respond(status: number): void {
    for (const message of plainResponse(status)) this.send(message)
  }

  protected dispatch(given: HttpSendMessage): Promise<void> | undefined {
    let message: HttpSendMessage
    try {
      message = this.state.advance(given)
    } catch (error) {
      if (codeOf(error) === 'ERR_ASGI_CONTENT_LENGTH') this.abandon(error)
      throw error
    }
    if (message.type === 'http.response.abort') {
      this.destroy()
      return undefined
    }
    if (message.type === 'http.response.body' && message.keep_reading) this.keepReading = true
    let wait: Promise<void> | undefined
    try {
      wait = this.write(message)
    } catch (error) {
      this.abandon(error)
      throw error
    }
    if (this.state.phase === 'complete' && !(this.keepReading && this.unread)) this.close()
    // A body that goes nowhere meets no back-pressure, and an endless one would hold the event loop for ever.
    return wait ?? (this.state.bodyless && this.state.phase === 'body' ? nextTurn() : undefined)
  }

  /** Hands a piece of the request to the app. Returns whether a `receive` is still waiting for more. */
  protected push(message: HttpRequest): boolean {
    if (this.farewell || this.requestEnded) return false
    this.requestEnded = !message.more_body
    const waiter = this.takeWaiter()
    if (waiter) {
      waiter(message)
      if (this.requestEnded && this.spent) this.close()
    } else if (this.inbox) this.inbox.push(message)
    else this.inbox = [message]
    return this.waiting
  }

  /** The request cannot be read, though the client is still there: one `receive` rejects. */
  protected failRequest(error: unknown): void {
    this.requestEnded = true
    const waiter = this.takeWaiter()
    if (waiter) waiter(Promise.reject(error))
    else this.readFailure = { error }
    if (this.gone) this.close()
  }

  /** The response cannot be finished: cut it, and report the error even if the app catches it. */
  protected abandon(error: unknown): void {
    if (this.gone) return
    this.writeFailure = { error }
    this.cut(error)
    this.disconnect()
    this.close()
  }

  /** Whether `receive` may still give more than a disconnect. */
  protected get reading(): boolean {
    return this.farewell === undefined
  }

  private get unread(): boolean {
    return !this.requestEnded || Boolean(this.inbox?.length)
  }

  /** Whether nothing is left to do but to hand over the request. */
  private get spent(): boolean {
    return this.gone || this.state.phase === 'complete'
  }

  /** From now on `receive` gives the disconnect. */
  protected close(): void {
    if (this.farewell) return
    const error = this.breakage
    const farewell: HttpDisconnect = error ? { type: 'http.disconnect', error } : { type: 'http.disconnect' }
    this.farewell = farewell
    this.inbox = undefined
    this.stopReading()
    while (this.waiting) this.takeWaiter()?.(farewell)
  }
}
