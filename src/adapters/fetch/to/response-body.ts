import { concatBytes, toBytes } from '../../../protocol/bytes.js'
import type { Failure } from '../../../protocol/errors.js'
import type { Body } from '../../../protocol/messages.js'

const HIGH_WATER_MARK = 64 * 1024

export interface BodyOwner {
  /** There is room for more. */
  drained(): void
  /** The reader has left. */
  cancelled(): void
}

/** What an app has sent of a body and the host has not yet read. It becomes a stream only if it has to. */
export class ResponseBody {
  readonly #owner: BodyOwner
  #chunks: Body[] = []
  #size = 0
  #ending: Failure | 'complete' | undefined = undefined
  /** Set while the reader waits. */
  #hungry: ReadableStreamDefaultController<Uint8Array> | undefined = undefined

  constructor(owner: BodyOwner) {
    this.#owner = owner
  }

  get full(): boolean {
    return this.#size >= HIGH_WATER_MARK
  }

  /** Keeps a copy, as the app may refill its buffer, unless the bytes are `copied` on at once. */
  write(body: Body, copied: boolean): void {
    if (body.length === 0) return
    this.#chunks.push(typeof body === 'string' || copied ? body : new Uint8Array(body))
    this.#size += body.length
    this.#feed()
  }

  /** With a failure, the reader gets what was written and then the error. */
  end(failure?: Failure): void {
    this.#ending ??= failure ?? 'complete'
    this.#feed()
  }

  /** All that is unread, in one piece. */
  take(): Body {
    const chunks = this.#chunks
    this.#chunks = []
    this.#size = 0
    return chunks.length === 1 ? (chunks[0] as Body) : concatBytes(chunks.map(toBytes))
  }

  stream(): ReadableStream<Uint8Array> {
    const pull = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
      this.#hungry = controller
      this.#feed()
    }
    const cancel = (): void => {
      this.#hungry = undefined
      this.take()
      this.#owner.cancelled()
    }
    return new ReadableStream({ pull, cancel }, { highWaterMark: 0 })
  }

  #feed(): void {
    const hungry = this.#hungry
    const ending = this.#ending
    if (!hungry || (this.#size === 0 && !ending)) return
    this.#hungry = undefined
    if (this.#size > 0) {
      hungry.enqueue(toBytes(this.take()))
      this.#owner.drained()
    } else if (ending === 'complete') hungry.close()
    else hungry.error(ending?.error)
  }
}
