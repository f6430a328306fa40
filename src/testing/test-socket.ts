import { AsgiError } from '../protocol/errors.js'
import type { Body } from '../protocol/messages.js'
import { handled, settlesWithin } from '../protocol/promises.js'
import { checkData } from '../protocol/states/websocket.js'
import type { CloseInfo } from '../websocket/inbox.js'
import type { Call } from './test-host.js'
import type { TestWebSocketExchange } from './test-websocket-exchange.js'

/** What `client.websocket()` rejects with when the app refuses. A plain close before the accept is a 403. */
export class WebSocketDenied extends AsgiError {
  override name = 'WebSocketDenied'
  readonly response: Response

  constructor(response: Response) {
    super('ERR_ASGI_WEBSOCKET_DENIED', `The websocket was denied with status ${response.status}.`)
    this.response = response
  }
}

// An app need not return when its client leaves, so to outlast this is no failure.
const CLEANUP_MS = 500

/** The client's end of an open websocket. */
export class TestSocket implements AsyncIterable<Body>, AsyncDisposable {
  /** The one that the app picked. */
  readonly subprotocol: string | undefined
  /** Those that the app added to the handshake. */
  readonly headers: Headers
  readonly #exchange: TestWebSocketExchange
  readonly #call: Call

  constructor(
    exchange: TestWebSocketExchange,
    call: Call,
    subprotocol: string | undefined,
    headers: Headers,
  ) {
    this.#exchange = exchange
    this.#call = call
    this.subprotocol = subprotocol
    this.headers = headers
  }

  /** The close code and reason, whichever side closed. */
  get closed(): Promise<CloseInfo> {
    return handled(this.#until('the close of', () => false).then(() => this.#exchange.closure as CloseInfo))
  }

  /** Resolves when there is room for more. Rejects with `ClientDisconnected` once the websocket has closed. */
  async send(data: Body): Promise<void> {
    checkData(typeof data === 'string' ? { text: data } : { bytes: data })
    const exchange = this.#exchange
    if (exchange.closure) await this.#call.rethrow()
    exchange.put(data)
    if (!exchange.hasRoom) await this.#until('the app to read from', () => exchange.hasRoom)
  }

  /** The next message, or `undefined` once the websocket has closed. If the app has thrown, so does this. */
  async receive(): Promise<Body | undefined> {
    const exchange = this.#exchange
    while (!exchange.hasMessage && !exchange.closure) {
      await this.#until('a message from', () => exchange.hasMessage)
    }
    const message = exchange.take()
    if (message === undefined) await this.#call.rethrow()
    return message
  }

  /** Closes, by default with 1000, and gives the app time to clean up. 1006 stands for a broken connection. */
  async close(code = 1000, reason = ''): Promise<void> {
    this.#exchange.disconnect(code, reason)
    await settlesWithin(this.#call.ended, CLEANUP_MS)
    await this.#call.rethrow()
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Body, undefined> {
    for (let message = await this.receive(); message !== undefined; message = await this.receive())
      yield message
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  #until(what: string, condition: () => boolean): Promise<void> {
    return this.#call.wait(what, this.#exchange.until(condition))
  }
}
