import { Buffer } from 'node:buffer'
import type { ServerResponse } from 'node:http'
import { encodeEnviron } from '../../../environ/encoding.js'
import type { Send } from '../../../protocol/app.js'
import { toBytes } from '../../../protocol/bytes.js'
import { acceptsTrailers, getHeader } from '../../../protocol/headers.js'
import type { Body, HttpResponseBody, HttpSendMessage } from '../../../protocol/messages.js'
import { DONE } from '../../../protocol/promises.js'
import type { HttpScope } from '../../../protocol/scope.js'
import {
  emitDrain,
  type OutputTap,
  setPendingLength,
  trailerLines,
  type WriteCallback,
} from '../internals.js'
import type { Loan } from '../loan.js'
import { readFields, readStoredHead } from './res-head.js'
import type { BridgedSocket } from './socket/scope-socket.js'

export interface RelayOwner {
  readonly res: ServerResponse
  readonly socket: BridgedSocket
  readonly loan: Loan | undefined
  /** Whether the request's body is still coming in. */
  readonly uploading: boolean
  /** The app has sent `100 Continue`. */
  demand(): void
  /** Nothing is left to send for now. */
  relayIdle(): void
  sendFailed(error: unknown): void
  /** App code that the relay called has thrown. */
  fail(error: unknown): void
}

interface Entry {
  message: HttpSendMessage | undefined
  size: number
  callback: WriteCallback | null | undefined
}

/** `head` until the start message is queued, then `body`, and `complete` once the last message has been handed to `send`. */
type Phase = 'head' | 'body' | 'complete'

// Only a send that ends shows progress, and a socket's timeout must not cut a large write that is moving.
const TIMED_SLICE = 64 * 1024

const tick = (relay: ResRelay): void => relay.tick()

/** Sends what a `res` writes as messages, in order, and gives it back Node's callbacks and `drain`. */
export class ResRelay implements OutputTap {
  private readonly scope: HttpScope
  private readonly send: Send
  private readonly owner: RelayOwner
  private head: string | undefined = undefined
  /** The head's place in the queue, while it is only text. On the direct path it may never be more. */
  private unread: Entry | undefined = undefined
  private asUtf8 = false
  private chunked = false
  private phase: Phase = 'head'
  private hasLength = false
  private hasTrailers = false
  private last: HttpSendMessage | undefined = undefined
  private queue: Entry[] = []
  private next = 0
  private pending = 0
  private written: WriteCallback[] = []
  private sending = false
  private scheduled = false
  private needsDrain = false
  private stopped = false

  constructor(scope: HttpScope, send: Send, owner: RelayOwner) {
    this.scope = scope
    this.send = send
    this.owner = owner
  }

  get complete(): boolean {
    return this.phase === 'complete'
  }

  get idle(): boolean {
    return this.stopped || (!this.sending && this.next === this.queue.length)
  }

  stored(head: string, chunked: boolean): void {
    this.chunked = chunked
    this.head = head
  }

  write(
    data: string | Uint8Array,
    encoding?: BufferEncoding | null,
    callback?: WriteCallback | null,
  ): boolean {
    const { socket } = this.owner
    if (socket.destroyed || this.stopped) return false
    const isText = typeof data === 'string' && (!encoding || encoding === 'utf8')
    const body =
      isText || data === '' || typeof data !== 'string' ? data : Buffer.from(data, encoding ?? undefined)
    // Node writes the head in the encoding of the text behind it, unless a chunk's size comes between.
    this.start(isText && !(this.chunked && body.length > 0))
    const last = socket.timeout && body.length > TIMED_SLICE ? this.enqueueSlices(body) : body
    this.enqueue(
      last.length > 0 ? { type: 'http.response.body', body: last, more_body: true } : undefined,
      last.length,
      callback,
    )
    if (!socket.writableCorked) this.schedule()
    const room = this.pending < socket.writableHighWaterMark
    this.needsDrain ||= !room
    return room
  }

  interim(head: string, callback?: WriteCallback): void {
    if (head.startsWith('HTTP/1.1 100')) this.owner.demand()
    const link =
      head.startsWith('HTTP/1.1 103') && getHeader(readFields(head, head.indexOf('\n') + 1), 'link')
    const sendable = link && this.phase === 'head' && this.scope.extensions?.['http.response.early_hint']
    const links = sendable ? link.split(/,\s*(?=<)/) : undefined
    this.enqueue(links && { type: 'http.response.early_hint', links }, 0, callback)
    this.flush()
  }

  end(): void {
    if (this.owner.socket.destroyed || this.stopped) return
    if (this.answerDirectly()) return
    this.readHead()
    const { queue } = this
    // The callback that emits `finish` must stay behind the last message.
    const finisher = this.next < queue.length && !queue.at(-1)?.message ? queue.pop() : undefined
    const unsent = this.next < queue.length ? queue.at(-1)?.message : undefined
    // Node would chunk a body of no declared length, and a host that got it in one message would measure it.
    const merged = this.hasLength && unsent?.type === 'http.response.body'
    const body: HttpResponseBody = merged ? unsent : { type: 'http.response.body' }
    body.more_body = false
    if (this.owner.uploading) body.keep_reading = true
    if (!merged) {
      if (unsent?.type === 'http.response.start' && !this.hasLength) {
        this.enqueue({ type: 'http.response.body', more_body: true }, 0, undefined)
      }
      this.enqueue(body, 0, undefined)
    }
    this.last = body
    if (this.hasTrailers) {
      const names: string[] = []
      const headers = readFields(trailerLines(this.owner.res), 0, names)
      this.last = { type: 'http.response.trailers', headers, header_names: names }
      this.enqueue(this.last, 0, undefined)
    }
    if (finisher) queue.push(finisher)
    this.flush()
  }

  /** Queues the head, if one is stored. */
  start(asUtf8 = false): void {
    if (this.phase !== 'head' || this.head === undefined) return
    this.phase = 'body'
    this.asUtf8 = asUtf8
    this.enqueue(undefined, this.head.length, undefined)
    this.unread = this.queue.at(-1)
  }

  /** Sends what is queued, as far as the host takes it without a wait. */
  flush(): void {
    this.readHead()
    while (!this.sending && !this.stopped && this.next < this.queue.length) {
      const entry = this.queue[this.next++] as Entry
      const sent = entry.message ? this.dispatch(entry.message) : DONE
      if (sent === DONE) this.settle(entry)
      else this.await(sent, entry)
    }
    if (this.next === this.queue.length && this.next > 0) {
      this.queue = []
      this.next = 0
    }
    this.schedule()
  }

  /** Sends no more. The callbacks of unsent writes get the error. */
  stop(error: Error): void {
    this.stopped = true
    for (const { callback } of this.queue.splice(this.next)) this.fails(callback, error)
    setPendingLength(this.owner.res, 0)
    this.schedule()
  }

  schedule(): void {
    if (this.scheduled) return
    this.scheduled = true
    process.nextTick(tick, this)
  }

  /** Node never calls back, or emits `drain`, from inside a write. */
  tick(): void {
    const { owner } = this
    if (!owner.socket.writableCorked) this.flush()
    this.scheduled = false
    const { written } = this
    if (written.length > 0) this.written = []
    if (this.needsDrain && this.pending === 0 && !this.stopped) {
      this.needsDrain = false
      emitDrain(owner.res)
    }
    for (const callback of written) {
      try {
        callback(null)
      } catch (error) {
        owner.fail(error)
      }
    }
    if (this.idle) owner.relayIdle()
  }

  private readHead(): void {
    const { unread, head = '' } = this
    if (!unread) return
    this.unread = undefined
    const { start, hasLength } = readStoredHead(this.asUtf8 ? encodeEnviron(head) : head)
    this.hasLength = hasLength
    if (this.chunked && this.scope.extensions?.['http.response.trailers']) {
      const announced = getHeader(start.headers, 'trailer') ?? trailerLines(this.owner.res)
      this.hasTrailers = Boolean(announced) || acceptsTrailers(this.scope.headers)
      if (this.hasTrailers) start.trailers = true
    }
    unread.message = start
  }

  /** Offers the loan a response of which nothing has been sent, and returns whether it has taken it. */
  private answerDirectly(): boolean {
    const { loan, res, socket } = this.owner
    const { queue, unread } = this
    if (!loan || !unread || queue[this.next] !== unread || trailerLines(res)) return false
    if (socket.timeout && this.pending > TIMED_SLICE) return false
    const body: Body[] = []
    for (const { message } of queue)
      if (message?.type === 'http.response.body') body.push(message.body as Body)
    const sent = loan.answer(this.head as string, this.chunked, body)
    if (!sent) return false
    this.phase = 'complete'
    this.unread = undefined
    for (const entry of queue) entry.message = undefined
    if (sent !== DONE) this.await(sent, queue[this.next++] as Entry)
    this.flush()
    return true
  }

  /** Queues all but the last slice of a body, and gives that. */
  private enqueueSlices(body: Body): Uint8Array {
    let rest = toBytes(body)
    for (; rest.length > TIMED_SLICE; rest = rest.subarray(TIMED_SLICE)) {
      this.enqueue(
        { type: 'http.response.body', body: rest.subarray(0, TIMED_SLICE), more_body: true },
        TIMED_SLICE,
        undefined,
      )
    }
    return rest
  }

  private enqueue(message: Entry['message'], size: number, callback: Entry['callback']): void {
    this.queue.push({ message, size, callback })
    this.pending += size
    setPendingLength(this.owner.res, this.pending)
  }

  private dispatch(message: HttpSendMessage): Promise<void> {
    if (message === this.last) this.phase = 'complete'
    try {
      return this.send(message)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  private await(sent: Promise<void>, entry: Entry): void {
    this.sending = true
    Promise.resolve(sent).then(
      () => {
        this.sending = false
        this.settle(entry)
        this.flush()
      },
      (error) => {
        this.owner.sendFailed(error)
        this.fails(entry.callback, error)
      },
    )
  }

  private settle({ size, callback }: Entry): void {
    this.pending -= size
    if (!this.stopped) setPendingLength(this.owner.res, this.pending)
    this.owner.socket.touch(0, size)
    if (callback) this.written.push(callback)
  }

  private fails(callback: Entry['callback'], error: Error): void {
    if (!callback) return
    this.written.push(() => callback(error))
    this.schedule()
  }
}
