import { type Broadcast, topicsOf } from '../broadcast/broadcast.js'
import type { Receive, Send } from '../protocol/app.js'
import {
  ClientDisconnected,
  type HeadersLike,
  type HttpErrorOptions,
  invalidOption,
  isDisconnect,
  outOfOrder,
  unsupported,
} from '../protocol/errors.js'
import { sendResponse } from '../protocol/fetch-response/send.js'
import { toHeaderPairs } from '../protocol/headers.js'
import type { Body } from '../protocol/messages.js'
import { DONE, handled, rejected } from '../protocol/promises.js'
import { canDeny, denialSender, respond } from '../protocol/respond.js'
import type { PathParams, WebSocketScope } from '../protocol/scope.js'
import { type CloseInfo, Inbox, type Taken } from './inbox.js'
import { SocketSubscriber, type SocketSubscription } from './socket-subscriber.js'

export interface AcceptOptions {
  /** One of `socket.scope.subprotocols`. */
  subprotocol?: string
  headers?: HeadersLike
}

/** A fetch `Response`, or its parts. */
export type Denial = Response | ({ status: number } & HttpErrorOptions)

export interface DenyOptions {
  /** `'close'` refuses with a plain 403 where the host cannot send the response. By default that throws. */
  fallback?: 'close'
}

/** One websocket, as a consumer sees it. */
export class ConsumerSocket<Params = PathParams> implements AsyncIterable<Body> {
  readonly scope: WebSocketScope
  /** What the route's pattern matched. */
  readonly params: Params
  readonly #send: Send
  readonly #inbox: Inbox
  #phase: 'connecting' | 'open' | 'ended' = 'connecting'
  /** The denial or close that has ended the websocket. */
  #ending: Promise<void> = DONE
  #subscriber: SocketSubscriber | undefined = undefined

  constructor(scope: WebSocketScope, receive: Receive, send: Send) {
    this.scope = scope
    this.params = (scope.path_params ?? {}) as Params
    this.#send = send
    this.#inbox = new Inbox(receive)
  }

  /** Resolves when the websocket has closed, whichever side closed it. */
  get closed(): Promise<CloseInfo> {
    return this.#inbox.whenClosed
  }

  /** Completes the handshake. */
  accept({ subprotocol, headers }: AcceptOptions = {}): Promise<void> {
    return this.#answer('open', () =>
      this.#send({ type: 'websocket.accept', subprotocol, headers: toHeaderPairs(headers) }),
    )
  }

  /** Answers the handshake with an HTTP response. */
  deny(response: Denial, { fallback }: DenyOptions = {}): Promise<void> {
    if (typeof response?.status !== 'number') {
      return Promise.reject(
        invalidOption("deny()'s argument", 'a Response or {status, headers, body}', response),
      )
    }
    if (!canDeny(this.scope)) {
      if (fallback === 'close') return this.close()
      return Promise.reject(
        unsupported('websocket.http.response', "Pass {fallback: 'close'} to refuse with a 403 there."),
      )
    }
    return this.#answer('ended', () =>
      'bodyUsed' in response
        ? sendResponse(response, denialSender(this.#send), {
            headOnly: false,
            streaming: (stop) => this.closed.then(() => stop(new ClientDisconnected())),
          })
        : respond(this.scope, this.#send, response.status, {
            body: response.body,
            headers: toHeaderPairs(response.headers),
          }),
    )
  }

  /** The next message, text as a string, or `undefined` once the websocket has closed. */
  receive(): Promise<Body | undefined> {
    return this.#take().then(({ value }) => value)
  }

  [Symbol.asyncIterator](): AsyncIterator<Body, undefined> {
    return { next: () => this.#take() }
  }

  /** Resolves when there is room for more. Rejects with `ClientDisconnected` once the websocket has closed. */
  send(data: Body): Promise<void> {
    if (this.#phase === 'ended') return rejected(new ClientDisconnected())
    const sent = this.#send(
      typeof data === 'string'
        ? { type: 'websocket.send', text: data }
        : { type: 'websocket.send', bytes: data },
    )
    if (sent !== DONE) sent.catch((error) => isDisconnect(error) && this.#release('keep'))
    return sent
  }

  /**
   * Sends the client each message of a topic, until the websocket closes. Those that come before `accept` wait for it.
   * A client that falls too far behind is closed with 1013.
   */
  subscribe(broadcast: Broadcast, topic: string): Promise<SocketSubscription> {
    const topics = topicsOf(broadcast)
    if (this.#phase === 'ended' || this.#inbox.end) return rejected(new ClientDisconnected())
    const subscriber = this.#subscriber ?? new SocketSubscriber(this)
    this.#subscriber = subscriber
    this.#inbox.dependant = subscriber
    const joined = subscriber.join(topics, topic)
    if (this.#phase === 'open') subscriber.start()
    return handled(joined.ready.then(() => ({ close: () => subscriber.leave(joined) })))
  }

  /** Closes, by default with 1000. Before `accept` it refuses with 403. It does nothing if the websocket has closed. */
  close(code = 1000, reason = ''): Promise<void> {
    if (this.#phase !== 'ended' && !this.#inbox.end) {
      this.#answer('ended', () => this.#send({ type: 'websocket.close', code, reason }))
    }
    return handled(
      this.#ending.catch((error) => {
        if (!isDisconnect(error)) throw error
      }),
    )
  }

  /** Whether the handshake still waits for its answer. */
  static isConnecting(socket: ConsumerSocket<unknown>): boolean {
    return socket.#phase === 'connecting'
  }

  /** The consumer has failed, so nothing more will be read or forwarded. */
  static abandon(socket: ConsumerSocket<unknown>): void {
    socket.#release('drop')
  }

  #take(): Promise<Taken> {
    // Nothing could come, so the wait would never end.
    if (this.#phase === 'connecting' && !this.#inbox.end) {
      return Promise.reject(outOfOrder('websocket.receive', 'await socket.accept() before you read messages'))
    }
    return this.#inbox.take()
  }

  /** Takes a step, and takes it back if the host refuses its message. */
  #answer(phase: 'open' | 'ended', step: () => Promise<void>): Promise<void> {
    const [phaseBefore, endingBefore] = [this.#phase, this.#ending]
    this.#phase = phase
    const answer = step().then(
      () => (phase === 'open' ? this.#subscriber?.start() : this.#release('keep')),
      (error) => {
        if (isDisconnect(error)) this.#release('keep')
        else [this.#phase, this.#ending] = [phaseBefore, endingBefore]
        throw error
      },
    )
    if (phase === 'ended') this.#ending = answer
    return handled(answer)
  }

  /** The close may be stuck behind messages that the consumer has not read. */
  #release(unread: 'keep' | 'drop'): void {
    this.#subscriber?.stop()
    this.#inbox.readToEnd(unread)
  }
}
