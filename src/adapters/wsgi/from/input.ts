import { Buffer } from 'node:buffer'
import { AsgiError } from '../../../protocol/errors.js'
import { readSpoolSync, type SpoolStore } from '../../gateway/spool.js'
import type { WsgiInput } from '../types.js'

const BLOCK_BYTES = 64 * 1024
const LF = 0x0a

/** `wsgi.input` over a spooled body. */
export class SpoolInput implements WsgiInput {
  #store: SpoolStore | undefined
  readonly #size: number
  #position = 0
  /** The bytes from `#position` on that have been read ahead. */
  #ahead: Buffer = Buffer.alloc(0)

  constructor(store: SpoolStore, size: number) {
    this.#store = store
    this.#size = size
  }

  read(size?: number | null): Buffer {
    const length = this.#clamp(size)
    if (length > this.#ahead.length) this.#fill(length)
    const bytes = this.#ahead.subarray(0, length)
    this.#ahead = this.#ahead.subarray(length)
    this.#position += length
    return bytes
  }

  readline(size?: number | null): Buffer {
    const limit = this.#clamp(size)
    let end = this.#ahead.indexOf(LF)
    while (end < 0 && this.#ahead.length < limit) {
      this.#fill(2 * this.#ahead.length)
      end = this.#ahead.indexOf(LF)
    }
    return this.read(end < 0 ? limit : Math.min(end + 1, limit))
  }

  readlines(hint?: number | null): Buffer[] {
    const end = this.#position + this.#clamp(hint || undefined)
    const lines: Buffer[] = []
    while (this.#position < end) lines.push(this.readline())
    return lines
  }

  *[Symbol.iterator](): Iterator<Buffer> {
    while (this.#position < this.#size) yield this.readline()
  }

  /** Ends the reading, as the file's descriptor may soon be another request's. */
  detach(): void {
    this.#store = undefined
  }

  #clamp(size: number | null | undefined): number {
    const left = this.#size - this.#position
    return typeof size === 'number' && size >= 0 ? Math.min(Math.floor(size), left) : left
  }

  #fill(length: number): void {
    if (this.#store === undefined) {
      throw new AsgiError('ERR_ASGI_WSGI', 'wsgi.input was read after its request ended. Read it before.')
    }
    this.#ahead = readSpoolSync(this.#store, this.#position, this.#clamp(Math.max(length, BLOCK_BYTES)))
  }
}
