import { EMPTY, isBytes } from '../../../protocol/bytes.js'
import { AsgiError, invalidMessage } from '../../../protocol/errors.js'
import type { HttpRequest } from '../../../protocol/messages.js'
import { ignore } from '../../../protocol/promises.js'

/** The body of a `Request`, as messages. Its stream is left alone until the first read. */
export class RequestBody {
  private readonly request: Request
  private readonly onBroken: (error: unknown) => void
  private reader: ReadableStreamDefaultReader<unknown> | undefined = undefined
  private reading: Promise<unknown> | undefined = undefined
  private unread: number

  /** `length` is the declared one, or `NaN`. `onBroken` is called if the stream fails, as it does when a client leaves. */
  constructor(request: Request, length: number, onBroken: (error: unknown) => void) {
    this.request = request
    this.unread = length
    this.onBroken = onBroken
  }

  /** Gives nothing if the stream has failed, and rejects if the `Request` itself is at fault. */
  async read(): Promise<HttpRequest | undefined> {
    this.reader ??= this.open()
    const reading = this.reader.read().catch(this.onBroken)
    this.reading = reading
    const read = await reading
    if (!read) return undefined
    const body = read.done ? EMPTY : read.value
    if (!isBytes(body)) throw invalidMessage("Each chunk of a Request's body", 'a Uint8Array', body)
    this.unread -= body.length
    if (read.done ? this.unread > 0 : this.unread < 0) {
      throw new AsgiError(
        'ERR_ASGI_CONTENT_LENGTH',
        'The body of the Request disagrees with its Content-Length. Correct the header or leave it out.',
      )
    }
    return { type: 'http.request', body, more_body: !read.done && this.unread !== 0 }
  }

  /** Stops a read that has begun. A body that nobody has touched stays for the host, or for the next handler. */
  cancel(): void {
    this.reader?.cancel().catch(ignore)
  }

  /** Reads and drops the rest. Never rejects. */
  async discard(): Promise<void> {
    // workerd refuses a read while another is pending.
    await this.reading
    while ((await this.read().catch(ignore))?.more_body);
  }

  private open(): ReadableStreamDefaultReader<unknown> {
    const { body, bodyUsed } = this.request
    if (body && !bodyUsed && !body.locked) return body.getReader()
    throw new AsgiError(
      'ERR_ASGI_BODY_CONSUMED',
      'The request body was read before toFetch() got it. Let the code in front read request.clone().',
    )
  }
}
