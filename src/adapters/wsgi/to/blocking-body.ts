import { Buffer } from 'node:buffer'
import { isBytes } from '../../../protocol/bytes.js'
import { packError, threadSilent, unpackError } from '../module-thread.js'
import type { WsgiCallable } from '../types.js'
import type { AppThread } from './app-thread.js'
import type { InputSource } from './http-exchange.js'

type CallArguments = Parameters<WsgiCallable<unknown>>

// An empty piece this often gives a server the chance to close a silent stream whose client has left (PEP 3333).
const EMPTY_PIECE_MS = 1000

/** The response of an app on another thread, as a synchronous iterator. Making one blocks until the head has come. */
export class BlockingBody implements IterableIterator<Uint8Array> {
  readonly #thread: AppThread
  readonly #id: number
  readonly #input: InputSource
  readonly #timeout: number
  /** Whether the thread owes a piece. */
  #asked = false
  #silence = 0
  #closed = false

  constructor(thread: AppThread, timeout: number, ...[environ, startResponse]: CallArguments) {
    const plain = Object.entries(environ).filter(([, value]) =>
      /^(?:string|number|boolean)$/.test(typeof value),
    )
    this.#thread = thread
    this.#id = thread.open(Object.fromEntries(plain))
    this.#input = environ['wsgi.input'] as InputSource
    this.#timeout = timeout
    this.#advance(startResponse)
  }

  [Symbol.iterator](): this {
    return this
  }

  next(): IteratorResult<Uint8Array> {
    const value = this.#advance(undefined)
    return value ? { done: false, value } : this.return()
  }

  return(): IteratorResult<Uint8Array> {
    this.close()
    return { done: true, value: undefined }
  }

  close(): void {
    this.#closed = true
    this.#thread.close(this.#id)
  }

  /** Waits for the head if given `startResponse`, or else for a piece. Meanwhile it reads the input for the app. */
  #advance(startResponse: CallArguments[1] | undefined): Uint8Array | undefined {
    if (this.#closed) return undefined
    if (!this.#asked) this.#thread.post({ type: 'next', id: this.#id })
    this.#asked = true
    try {
      for (;;) {
        const patience = Math.min(EMPTY_PIECE_MS, this.#timeout - this.#silence)
        const answer = this.#thread.wait(this.#id, patience)
        this.#silence = answer ? 0 : this.#silence + patience
        if (!answer) {
          if (this.#silence >= this.#timeout) throw threadSilent(this.#thread.module, this.#timeout)
          if (!startResponse) return Buffer.alloc(0)
        } else if (answer.type === 'read') this.#read(answer.size)
        else if (answer.type === 'head') return void startResponse?.(answer.status, answer.headers)
        else if (answer.type === 'piece') {
          this.#asked = false
          return Buffer.from(answer.bytes.buffer, answer.bytes.byteOffset, answer.bytes.length)
        } else if (answer.error) throw unpackError(answer.error)
        else return void this.close()
      }
    } catch (error) {
      this.close()
      throw error
    }
  }

  #read(size: number): void {
    const id = this.#id
    try {
      const piece = this.#input.read(size)
      // Posting a view would copy the whole buffer behind it.
      this.#thread.post({ type: 'input', id, bytes: isBytes(piece) ? new Uint8Array(piece) : piece })
    } catch (error) {
      this.#thread.post({ type: 'input', id, bytes: undefined, error: packError(error) })
    }
  }
}
