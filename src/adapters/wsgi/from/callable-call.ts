import { Buffer } from 'node:buffer'
import type { Send } from '../../../protocol/app.js'
import { EMPTY, isBytes } from '../../../protocol/bytes.js'
import { AsgiError, ClientDisconnected, type Failure, isDisconnect, show } from '../../../protocol/errors.js'
import type { HttpResponseBody, HttpResponseStart, SentHeaders } from '../../../protocol/messages.js'
import { DONE, ignore, nextTurn } from '../../../protocol/promises.js'
import { breach, parseHead, type WsgiHead } from '../head.js'
import type { WsgiApp, WsgiBody, WsgiEnviron, WsgiWrite } from '../types.js'
import { FileWrapper } from './file-wrapper.js'

type Pieces = Iterator<unknown> | AsyncIterator<unknown>

/** One call of a WSGI callable: the server's duties in PEP 3333, on whichever thread it runs. */
export class CallableCall {
  private readonly send: Send
  private readonly method: string
  private readonly maxWriteBytes: number
  private called = false
  private head: WsgiHead | undefined = undefined
  private headSent = false
  private offered = 0
  private complete = false
  /** Bytes given to `write` that the client has not taken. */
  private backlog = 0
  private failure: Failure | undefined = undefined
  /** The iterator, until it has ended by itself. */
  private pieces: Pieces | undefined = undefined
  /** Breaks off the wait for an async iterator. */
  private interrupt: ((error: unknown) => void) | undefined = undefined

  /** `send` must keep messages in order when it is not awaited. */
  constructor(send: Send, method: string, maxWriteBytes: number) {
    this.send = send
    this.method = method
    this.maxWriteBytes = maxWriteBytes
  }

  async run(app: WsgiApp, environ: WsgiEnviron): Promise<void> {
    const body = await app(environ, (status, headers, excInfo) => this.start(status, headers, excInfo))
    let failure: Failure | undefined
    try {
      await this.sendBody(body)
    } catch (error) {
      failure = { error }
    }
    this.complete = true
    try {
      await this.close(body)
    } catch (error) {
      if (!failure || isDisconnect(failure.error)) failure = { error }
    }
    if (failure) throw failure.error
  }

  /** The client has left, or the response is over. */
  leave(): void {
    if (!this.complete) this.cancel(new ClientDisconnected())
  }

  /** Stops the response at the next piece. */
  private cancel(error: unknown): void {
    this.failure ??= { error }
    this.interrupt?.(error)
  }

  private start(status: string, headers: SentHeaders, excInfo: unknown): WsgiWrite {
    if (excInfo === undefined || excInfo === null) {
      if (this.called) throw breach('startResponse was called twice. Pass the error as its third argument.')
    } else if (this.headSent) {
      // Python's form is a triple of type, error and traceback.
      throw Array.isArray(excInfo) ? (excInfo[1] ?? excInfo[0]) : excInfo
    }
    this.called = true
    this.head = parseHead(status, headers)
    return (data) => this.write(data)
  }

  private write(data: unknown): Promise<void> {
    const bytes = toPiece(data)
    const { length = Number.POSITIVE_INFINITY } = this.head as WsgiHead
    if (this.failure) throw this.failure.error
    if (this.complete) throw breach('write() was called after the response ended.')
    if (!this.bodyless && this.offered + bytes.length > length) throw tooLong(length)
    if (this.backlog > this.maxWriteBytes) {
      throw breach(
        `write() is over ${this.maxWriteBytes} bytes ahead of the client. Yield the pieces, or give fromWsgi a module.`,
      )
    }
    // The caller may refill its buffer at once.
    const sent = this.sendPiece(bytes === data ? Buffer.from(bytes) : bytes, false)
    if (sent !== DONE) {
      this.backlog += bytes.length
      sent.then(() => {
        this.backlog -= bytes.length
      }, ignore)
    }
    return sent
  }

  private async sendBody(body: unknown): Promise<void> {
    const list = typeof body === 'string' || isBytes(body) ? [body] : body
    if (Array.isArray(list) && list.length === 1) await this.sendWhole(toPiece(list[0]))
    else await this.sendPieces(list)
    // A file may well go on past the range that is asked of it.
    const { length = this.offered } = this.head as WsgiHead
    if (this.offered > length && !this.bodyless && !(body instanceof FileWrapper)) throw tooLong(length)
  }

  /** A body of one piece, whose length is known. An empty one says nothing of the GET that a HEAD stands for. */
  private sendWhole(bytes: Uint8Array): Promise<void> {
    const { length, status, headers } = this.requireHead()
    if (this.headSent || length !== undefined) return this.sendPieces([bytes])
    if (!this.bodyless || (bytes.length > 0 && status !== 204 && status !== 304)) {
      headers.push(['content-length', String(bytes.length)])
    }
    return this.sendPiece(bytes, true)
  }

  private async sendPieces(body: unknown): Promise<void> {
    const pieces = iteratorOf(body)
    this.pieces = pieces
    for (let first = true; ; first = false) {
      // A generator does its work in its first step, which a request that has arrived is owed.
      if (this.failure && !first) throw this.failure.error
      if (this.headSent && this.isEnough(0)) return this.sendPiece(EMPTY, true)
      const step = pieces.next()
      const { done, value } = 'then' in step ? await this.interruptible(step) : step
      if (done) {
        this.pieces = undefined
        return this.sendPiece(EMPTY, true)
      }
      const bytes = toPiece(value)
      // The turn lets word of the client's leaving in.
      if (bytes.length === 0) await nextTurn()
      else if (this.isEnough(bytes.length)) return this.sendPiece(bytes, true)
      else await this.sendPiece(bytes, false)
    }
  }

  private sendPiece(bytes: Uint8Array, last: boolean): Promise<void> {
    const { status, reason, headers, names, length = Number.POSITIVE_INFINITY } = this.requireHead()
    if (!this.headSent) {
      this.headSent = true
      this.put({ type: 'http.response.start', status, reason, headers, header_names: names })
    }
    const room = this.bodyless ? 0 : length - this.offered
    this.offered += bytes.length
    this.complete = last
    const body = bytes.length > room ? bytes.subarray(0, room) : bytes
    return this.put({ type: 'http.response.body', body, more_body: !last })
  }

  private put(message: HttpResponseStart | HttpResponseBody): Promise<void> {
    const sent = this.send(message)
    if (sent !== DONE) sent.catch((error) => this.cancel(error))
    return sent
  }

  /** Ends the iterator as `for...of` would, which runs a generator's `finally`, and then closes the body. */
  private async close(body: WsgiBody | undefined): Promise<void> {
    try {
      const ending = Promise.resolve(this.pieces?.return?.())
      // An async generator hears of this only when its present wait is over, which may be never.
      if (this.interrupt) ending.catch(ignore)
      else await ending
    } finally {
      if (typeof body?.close === 'function') await body.close()
    }
  }

  private async interruptible<T>(step: Promise<T>): Promise<T> {
    const result = await new Promise<T>((resolve, reject) => {
      this.interrupt = reject
      step.then(resolve, reject)
      if (this.failure) reject(this.failure.error)
    })
    this.interrupt = undefined
    return result
  }

  private requireHead(): WsgiHead {
    if (this.head) return this.head
    throw breach('The callable gave its body before it called startResponse. Call that first.')
  }

  /** Whether the response needs nothing after so many more bytes. */
  private isEnough(more: number): boolean {
    const { length } = this.requireHead()
    return this.bodyless || (length !== undefined && this.offered + more >= length)
  }

  private get bodyless(): boolean {
    return this.method === 'HEAD' || this.head?.status === 204 || this.head?.status === 304
  }
}

function iteratorOf(body: unknown): Pieces {
  const iterable = body as Partial<Iterable<unknown> & AsyncIterable<unknown>> | null | undefined
  const pieces = iterable?.[Symbol.asyncIterator]?.() ?? iterable?.[Symbol.iterator]?.()
  if (pieces) return pieces
  throw breach(`The callable must return an iterable, such as an array of strings, but got ${show(body)}.`)
}

function toPiece(value: unknown): Uint8Array {
  if (typeof value === 'string') return Buffer.from(value)
  if (isBytes(value)) return value
  throw breach(`Each piece of the body must be a Uint8Array or a string, but got ${show(value)}.`)
}

function tooLong(length: number): AsgiError {
  return new AsgiError(
    'ERR_ASGI_CONTENT_LENGTH',
    `Content-Length is ${length}, but the callable gave more, which was not sent. Count bytes, not characters.`,
  )
}
