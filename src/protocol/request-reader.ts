import type { Receive } from './app.js'
import { ClientDisconnected, type Failure } from './errors.js'
import type { HttpDisconnect, ReceiveMessage } from './messages.js'
import { type Deferred, deferred } from './promises.js'
import type { Header } from './scope.js'

const READ_AHEAD_BYTES = 64 * 1024

/**
 * Splits `receive` into the two things that an adapter wants from it: the body, on demand, and word that the
 * exchange is over. That word comes behind the body, so `watch` reads a bounded way ahead to hear it.
 */
export class RequestReader {
  /** The request's trailers, once its body has ended. */
  trailers: Header[] | undefined = undefined
  private readonly receive: Receive
  private readonly onDisconnect: (message: HttpDisconnect) => void
  private readonly chunks: Uint8Array[] = []
  private buffered = 0
  private ended = false
  private disconnected = false
  private failure: Failure | undefined = undefined
  private watching = false
  private receiving = false
  private reader: Deferred<Uint8Array | undefined> | undefined = undefined

  /** `onDisconnect` is also called after a complete response, where it is no abort. It must not throw. */
  constructor(receive: Receive, onDisconnect: (message: HttpDisconnect) => void) {
    this.receive = receive
    this.onDisconnect = onDisconnect
  }

  /** Whether the whole body has come. `read` then gives all of it, even if the client has left. */
  get arrived(): boolean {
    return this.ended
  }

  /** Whether `read` has given the whole body. */
  get exhausted(): boolean {
    return this.ended && this.chunks.length === 0
  }

  /** The next piece, never empty, or `undefined` at the end. Rejects if the body breaks off. One call at a time. */
  read(): Promise<Uint8Array | undefined> {
    this.reader ??= deferred()
    const { promise } = this.reader
    this.advance()
    return promise
  }

  /** From now on, keeps a `receive` waiting whenever little of the body is unread. */
  watch(): void {
    this.watching = true
    this.advance()
  }

  private advance(): void {
    const { reader } = this
    if (reader && (this.chunks.length > 0 || this.ended || this.failure)) {
      this.reader = undefined
      const chunk = this.chunks.shift()
      this.buffered -= chunk?.byteLength ?? 0
      if (chunk || this.ended) reader.resolve(chunk)
      else reader.reject(this.failure?.error)
    }
    const wanted = this.reader || (this.watching && (this.ended || this.buffered < READ_AHEAD_BYTES))
    if (!wanted || this.receiving || this.disconnected) return
    this.receiving = true
    this.receive().then(
      (message) => this.take(message),
      (error) => this.fail(error),
    )
  }

  private take(message: ReceiveMessage): void {
    this.receiving = false
    if (message.type !== 'http.request') {
      this.disconnected = true
      if (!this.ended) this.failure ??= { error: new ClientDisconnected() }
      this.onDisconnect(message as HttpDisconnect)
    } else if (this.ended) {
      // A `receive` that repeats the end would make a watcher spin.
      this.disconnected = true
    } else {
      if (message.body?.byteLength) {
        this.chunks.push(message.body)
        this.buffered += message.body.byteLength
      }
      this.ended = !message.more_body
      this.trailers = message.trailers
    }
    this.advance()
  }

  private fail(error: unknown): void {
    this.receiving = false
    this.disconnected = this.failure !== undefined
    this.failure ??= { error }
    this.advance()
  }
}
