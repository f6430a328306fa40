import type { ExchangeOwner } from '../../../../host/exchange.js'
import type { HttpExchange } from '../../../../host/http-exchange.js'
import { WebSocketExchange } from '../../../../host/websocket-exchange.js'
import { byteLength } from '../../../../protocol/bytes.js'
import type { Failure } from '../../../../protocol/errors.js'
import type { Body } from '../../../../protocol/messages.js'
import { deferred } from '../../../../protocol/promises.js'
import {
  type Header,
  handshakeScope,
  type Platform,
  type WebSocketScope,
} from '../../../../protocol/scope.js'
import type { FetchClasses } from '../../fetch-classes.js'
import { ownUpgrades } from '../../platform.js'
import { FetchHttpExchange } from '../http-exchange.js'
import { acceptHeaders, type HostSocket, type SocketEvents, type Upgrade } from './runtime-socket.js'

export interface SocketLimits {
  maxMessageBytes: number
  maxQueuedBytes: number
}

const HIGH_WATER_MARK = 256 * 1024
// What a message costs beside its bytes, so that empty ones reach a bound too.
const MESSAGE_OVERHEAD = 128
// Deno has no event for a buffer that has drained.
const MAX_POLL_MS = 100

/** One websocket on Bun, Deno or workerd. */
export class FetchWebSocketExchange extends WebSocketExchange implements SocketEvents {
  /** Called when the app has returned. */
  onEnd: (() => void) | undefined = undefined
  readonly #request: Request
  readonly #platform: Platform
  readonly #classes: FetchClasses
  readonly #upgrade: Upgrade
  readonly #limits: SocketLimits
  readonly #owner: ExchangeOwner
  readonly #answer = deferred<Response>()
  #socket: HostSocket | undefined = undefined
  /** What the app has asked of a socket that the host has yet to open. */
  #early: (() => void)[] = []
  #sentSincePause = 0
  #polling = false

  constructor(
    scope: WebSocketScope,
    request: Request,
    classes: FetchClasses,
    upgrade: Upgrade,
    limits: SocketLimits,
    owner: ExchangeOwner,
  ) {
    super(scope)
    this.#request = request
    this.#platform = scope.platform as Platform
    this.#classes = classes
    this.#upgrade = upgrade
    this.#limits = limits
    this.#owner = owner
    request.signal.addEventListener('abort', this.#onAbort)
  }

  /** Resolves when the app has answered the handshake, and never rejects. */
  get response(): Promise<Response> {
    return this.#answer.promise
  }

  override conclude(failure: Failure | undefined): Failure | undefined {
    this.onEnd?.()
    return super.conclude(failure)
  }

  opened(socket: HostSocket): void {
    this.#socket = socket
    for (const step of this.#early.splice(0)) step()
    if (!this.#polling) this.unblock()
  }

  received(data: Body): void {
    const { maxMessageBytes, maxQueuedBytes } = this.#limits
    // No character takes more than three bytes for each unit, so most messages need no count.
    if (maxMessageBytes > 0 && data.length * 3 > maxMessageBytes && byteLength(data) > maxMessageBytes) {
      this.end(1009, '', 500)
    } else if (this.queuedBytes + this.queued * MESSAGE_OVERHEAD > maxQueuedBytes) {
      // No host lets us stop reading, so a client that outruns the app cannot be held back.
      this.end(1013, '', 503)
    } else this.push(data)
  }

  closed(code: number, reason: string): void {
    // Deno reports a connection that broke as 0.
    this.disconnect(code || 1006, code === 1006 ? '' : reason)
  }

  failed(error: unknown): void {
    this.#owner.report(error, this.scope)
    this.end(1011, '', 500)
  }

  protected accept(subprotocol: string | undefined, headers: Header[]): Promise<void> | undefined {
    const request = this.#request
    const platform = this.#platform
    const classes = this.#classes
    request.signal.removeEventListener('abort', this.#onAbort)
    const acceptance = { request, platform, classes, subprotocol, headers }
    const own = ownUpgrades.get(request)
    try {
      this.#answer.resolve(own ? own(acceptHeaders(acceptance)) : this.#upgrade(acceptance, this))
    } catch (error) {
      this.openDenial().respond(500)
      this.disconnect(1006)
      throw error
    }
    return own || this.#socket ? undefined : this.block()
  }

  protected transmit(data: Body): Promise<void> | undefined {
    const socket = this.#socket
    if (!socket) {
      this.#early.push(() => this.transmit(data))
      return this.block()
    }
    socket.send(data)
    if (this.gone) return this.block()
    // Even where no buffer fills, the sender must pause now and then, or no event would ever be heard.
    this.#sentSincePause += data.length + MESSAGE_OVERHEAD
    if (this.#sentSincePause < HIGH_WATER_MARK) return undefined
    if (!this.#polling) this.#poll(socket, 0)
    return this.block()
  }

  protected close(code: number, reason: string): void {
    const socket = this.#socket
    if (!socket) this.#early.push(() => this.close(code, reason))
    else if (code === 1005) socket.close()
    else if (code !== 1006) socket.close(code, reason)
    else if (socket.terminate) socket.terminate()
    else socket.close(1011)
  }

  protected openDenial(): HttpExchange {
    return new FetchHttpExchange(handshakeScope(this.scope), this.#request, this.#classes, this.#answer)
  }

  #poll(socket: HostSocket, delay: number): void {
    this.#polling = true
    setTimeout(() => {
      if (this.gone) return
      if ((socket.bufferedAmount ?? 0) >= HIGH_WATER_MARK) {
        this.#poll(socket, Math.min(2 * delay + 1, MAX_POLL_MS))
      } else {
        this.#polling = false
        this.#sentSincePause = 0
        this.unblock()
      }
    }, delay)
  }

  readonly #onAbort = (): void => {
    this.openDenial().disconnect()
    this.disconnect(1006)
  }
}
