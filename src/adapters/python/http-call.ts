import type { Buffer } from 'node:buffer'
import type { Receive, Send } from '../../protocol/app.js'
import { EMPTY } from '../../protocol/bytes.js'
import { ClientDisconnected, type Failure } from '../../protocol/errors.js'
import { getHeader, onlyReads } from '../../protocol/headers.js'
import type { SendMessage } from '../../protocol/messages.js'
import { type Deferred, deferred } from '../../protocol/promises.js'
import { RequestReader } from '../../protocol/request-reader.js'
import type { HttpScope } from '../../protocol/scope.js'
import { Call } from './call.js'
import { decodeMessage, encodeEnviron, encodeScope } from './encoding.js'
import { Kind } from './frames.js'
import type { Pool } from './pool.js'
import type { WorkerProcess } from './worker-process.js'

// A client that keeps a thread waiting this long is a slow one.
const SLOW_CLIENT_MS = 100
const PIECE_BYTES = 64 * 1024

/** One request to a WSGI or an ASGI app. */
export class HttpCall extends Call {
  private readonly scope: HttpScope
  private readonly reader: RequestReader
  /** Whether the client sends its body only when asked, which is left to the app's first read. */
  private readonly expectsContinue: boolean
  private asked: Deferred | undefined = undefined
  /** The app's wait for more of the body. */
  private starving: Deferred | undefined = undefined
  private clientWaits = 0
  private slowTimer: NodeJS.Timeout | undefined = undefined
  /** `orphaned` is a body that has arrived whole and is still to be passed on, though its client has left. */
  private upload: 'open' | 'orphaned' | 'forwarded' = 'open'
  private hasTrailers = false
  private complete = false

  constructor(pool: Pool, scope: HttpScope, receive: Receive, send: Send) {
    super(pool, send)
    this.scope = scope
    this.expectsContinue = getHeader(scope.headers, 'expect') !== undefined
    this.reader = new RequestReader(receive, () => this.disconnected())
  }

  override take(kind: number, payload: Buffer): void {
    super.take(kind, payload)
    if (kind !== Kind.starved) return
    this.asked?.resolve()
    // With frames in flight, the app has its answer by now.
    if (this.inFlight > 0 || this.starving || !this.open) return
    this.starving = deferred()
    this.onClient(this.starving.promise)
  }

  protected request({ traits }: WorkerProcess): string {
    return traits.interface === 'wsgi' ? encodeEnviron(this.scope) : encodeScope(this.scope)
  }

  protected watchClient(): void {
    if (!this.expectsContinue) this.reader.watch()
  }

  protected async forwardInput(): Promise<void> {
    const { reader } = this
    if (this.expectsContinue) {
      this.asked = deferred()
      await this.asked.promise
    }
    try {
      for (let last = false; !last && this.open; ) {
        const reading = reader.read()
        reader.watch()
        let rest = (await reading) ?? EMPTY
        last = reader.exhausted
        this.feed()
        for (; rest.length > PIECE_BYTES && this.open; rest = rest.subarray(PIECE_BYTES)) {
          await this.forward(Kind.bytes, rest.subarray(0, PIECE_BYTES))
        }
        const full = this.forward(last ? Kind.lastBytes : Kind.bytes, rest)
        if (full && !last) await full
      }
      if (this.upload === 'orphaned') this.leave()
      this.upload = 'forwarded'
    } catch (error) {
      // A body that the app has answered without reading breaks off, and that is no fault.
      if (!this.complete) throw error
      if (this.worker?.traits.interface === 'wsgi') this.leave()
    } finally {
      this.feed()
    }
  }

  protected toMessage(kind: number, payload: Buffer): SendMessage {
    if (kind === Kind.message) return decodeMessage(payload)
    return { type: 'http.response.body', body: payload, more_body: kind === Kind.bytes }
  }

  protected sending(message: SendMessage): void {
    if (message.type === 'http.response.start') {
      this.answered = true
      this.hasTrailers = Boolean(message.trailers)
      // A quiet stream holds no thread there.
      if (this.worker?.traits.interface === 'asgi') this.timer.stop()
    } else if (message.type === 'http.response.trailers') this.complete = !message.more_trailers
    else if (message.type === 'http.response.body') this.complete = !(message.more_body || this.hasTrailers)
    else if (message.type === 'http.response.pathsend') this.complete = !this.hasTrailers
  }

  protected override onClient(wait: Promise<void>): Promise<void> {
    if (this.worker?.traits.interface !== 'wsgi' || this.complete) return super.onClient(wait)
    this.clientWaits++
    this.slowTimer ??= setTimeout(() => {
      this.slowTimer = undefined
      if (this.clientWaits > 0) this.worker?.excuse(this.number)
    }, SLOW_CLIENT_MS)
    return super.onClient(wait).finally(() => this.clientWaits--)
  }

  protected override settle(failure: Failure | undefined): void {
    clearTimeout(this.slowTimer)
    this.feed()
    // The worker has swallowed the disconnect, and middleware must not take the call for one that went well.
    const cutShort = this.closed && !this.complete
    super.settle(failure ?? (cutShort ? { error: new ClientDisconnected() } : undefined))
  }

  private disconnected(): void {
    // The worker knows for itself when the response is complete.
    if (this.complete) return
    const pointless = this.state === 'waiting' && onlyReads(this.scope.method)
    if (this.reader.arrived && this.upload === 'open' && !pointless) this.upload = 'orphaned'
    else this.leave()
  }

  private feed(): void {
    this.starving?.resolve()
    this.starving = undefined
  }
}
