import { EMPTY, isBytes } from '../../../protocol/bytes.js'
import { AsgiError, invalidMessage } from '../../../protocol/errors.js'
import type { HttpRequest } from '../../../protocol/messages.js'
import { ignore, settlesWithin } from '../../../protocol/promises.js'

// A client that has left sends no more, so a read that takes this long will never end.
const LAST_READ_MS = 100
// More than the buffers on the way can hold. A stream that gives more is making it up as it goes.
const MAX_LEFT_BEHIND_BYTES = 16 * 1024 * 1024

/** The body of a `Request`, as messages. Its stream is left alone until the first read. */
export class RequestBody {
  readonly #request: Request
  readonly #onBroken: (error: unknown) => void
  #reader: ReadableStreamDefaultReader<unknown> | undefined = undefined
  #reading: Promise<unknown> | undefined = undefined
  #cancelled = false
  #unread: number
  /** Once the client has left, how much more may be read. */
  #allowance: number | undefined = undefined

  /** `length` is the declared one, or `NaN`. `onBroken` is called if the stream fails, as it does when a client leaves. */
  constructor(request: Request, length: number, onBroken: (error: unknown) => void) {
    this.#request = request
    this.#unread = length
    this.#onBroken = onBroken
  }

  /** Gives nothing if the stream has failed, and rejects if the `Request` itself is at fault. */
  async read(): Promise<HttpRequest | undefined> {
    this.#reader ??= this.#open()
    const reading = this.#reader.read().catch(this.#onBroken)
    this.#reading = reading
    if (this.#allowance !== undefined) this.#limitWait()
    const read = await reading
    // A cancelled stream reads as ended.
    if (!read || this.#cancelled) return undefined
    const body = read.done ? EMPTY : read.value
    if (!isBytes(body)) throw invalidMessage("Each chunk of a Request's body", 'a Uint8Array', body)
    this.#unread -= body.length
    if (this.#allowance !== undefined) this.#allowance -= body.length
    if (read.done ? this.#unread > 0 : this.#unread < 0) {
      throw new AsgiError(
        'ERR_ASGI_CONTENT_LENGTH',
        'The body of the Request disagrees with its Content-Length. Correct the header or leave it out.',
      )
    }
    return { type: 'http.request', body, more_body: !read.done && this.#unread !== 0 }
  }

  /** Stops a read that has begun. A body that nobody has touched stays for the host, or for the next handler. */
  cancel(): void {
    this.#cancelled = this.#reader !== undefined
    this.#reader?.cancel().catch(ignore)
  }

  /** The client has left: from now on, the body breaks off where it would have to be waited for. */
  takeWhatHasCome(): void {
    this.#allowance = MAX_LEFT_BEHIND_BYTES
    this.#limitWait()
  }

  /** Reads and drops the rest. Never rejects. */
  async discard(): Promise<void> {
    // workerd refuses a read while another is pending.
    await this.#reading
    while ((await this.read().catch(ignore))?.more_body);
  }

  async #limitWait(): Promise<void> {
    if (!this.#reading) return
    if ((this.#allowance as number) < 0 || !(await settlesWithin(this.#reading, LAST_READ_MS)))
      this.#onBroken(undefined)
  }

  #open(): ReadableStreamDefaultReader<unknown> {
    const { body, bodyUsed } = this.#request
    if (body && !bodyUsed && !body.locked) return body.getReader()
    throw new AsgiError(
      'ERR_ASGI_BODY_CONSUMED',
      'The request body was read before toFetch() got it. Let the code in front read request.clone().',
    )
  }
}
