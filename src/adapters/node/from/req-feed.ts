import { AsyncResource } from 'node:async_hooks'
import { Buffer } from 'node:buffer'
import type { IncomingMessage } from 'node:http'
import { clearTimeout, setTimeout } from 'node:timers'
import type { Failure } from '../../../protocol/errors.js'
import { toDelay } from '../../../protocol/limits.js'
import type { RequestReader } from '../../../protocol/request-reader.js'
import { completeRequest } from './req-fields.js'

// How long an upload may stall after its response, as with the default `keepAliveTimeout` of Node's server.
const LINGER_MS = 5000
// What is read for a `req` that nobody listens to any more. The host drops the rest.
const UNHEARD_BYTES = 1024 * 1024
const BODY_EVENTS = ['data', 'readable', 'end', 'close']

export interface FeedOwner {
  readonly req: IncomingMessage
  readonly responded: boolean
  received(bytes: number): void
  /** The feed has stopped, with the reason if the body broke off. */
  feedStopped(failure?: Failure): void
}

/** `idle` until the first demand, then `reading`, and `paused` whenever the buffer of `req` is full, until `stopped`. */
type Phase = 'idle' | 'reading' | 'paused' | 'stopped'

/** Pushes a request's body into `req`, as Node's parser does: ahead of the app, until the stream's buffer is full. */
export class ReqFeed {
  /** Missing on the direct path, where Node's parser is the source. */
  private readonly reader: RequestReader | undefined
  private readonly owner: FeedOwner
  private phase: Phase = 'idle'
  private unheard = 0
  private context: AsyncResource | undefined = undefined
  private deadline: NodeJS.Timeout | undefined = undefined
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(reader: RequestReader | undefined, owner: FeedOwner) {
    this.reader = reader
    this.owner = owner
    if (!reader) this.followParser()
  }

  get running(): boolean {
    return this.phase === 'reading' || this.phase === 'paused'
  }

  /** Starts the feed, or goes on after a full buffer. */
  demand(): void {
    if (this.phase === 'reading' || this.phase === 'stopped' || this.owner.req.complete) return
    this.phase = 'reading'
    this.reader?.read().then(
      (chunk) => this.context?.runInAsyncScope(this.push, this, chunk),
      (error) => this.context?.runInAsyncScope(this.stop, this, { error }),
    )
  }

  /** Has the body's events run in the present context, which is the one that the handler has left. */
  keepContext(): void {
    this.context = new AsyncResource('ASGI_REQUEST_BODY')
  }

  /** Calls back if the body has not arrived in time. */
  limit(milliseconds: number, onLate: () => void): void {
    this.deadline = setTimeout(onLate, toDelay(milliseconds)).unref()
  }

  /** The response is over, so an upload that stalls is given up. */
  linger(): void {
    if (this.running) this.timer = setTimeout(() => this.stop(), LINGER_MS)
  }

  /** Reads no more. */
  stop(failure?: Failure): void {
    clearTimeout(this.deadline)
    if (!this.running) return
    this.phase = 'stopped'
    clearTimeout(this.timer)
    this.owner.feedStopped(failure)
  }

  /** Only a small body comes this way, so the parser is never held back. */
  private followParser(): void {
    const { req } = this.owner
    const { push } = req
    const pass = (chunk: Buffer | null): void => {
      if (chunk) this.owner.received(chunk.length)
      push.call(req, chunk)
      if (chunk) this.timer?.refresh()
      else this.stop()
    }
    const take = (chunk: Buffer | null): boolean => {
      if (this.running) this.context?.runInAsyncScope(pass, undefined, chunk)
      return true
    }
    req.push = take
  }

  private push(chunk: Uint8Array | undefined): void {
    if (!this.running) return
    const { req, responded } = this.owner
    this.timer?.refresh()
    let room = true
    if (chunk) {
      this.owner.received(chunk.byteLength)
      if (responded && !BODY_EVENTS.some((event) => req.listenerCount(event) > 0))
        this.unheard += chunk.byteLength
      room = req.push(
        Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength),
      )
    }
    if (this.reader?.exhausted) {
      completeRequest(req, this.reader.trailers)
      this.stop()
    } else if (req.destroyed || this.unheard > UNHEARD_BYTES) this.stop()
    else if (this.running) {
      this.phase = 'paused'
      if (room || req.readableLength < req.readableHighWaterMark) this.demand()
    }
  }
}

/**
 * Whether a body that has arrived whole is to be kept, though its client has left. An app that listens for the abort is
 * told of it, as by Node, which drops the body.
 */
export function awaitsLateReader(req: IncomingMessage): boolean {
  if (!req.complete || req.readableLength === 0 || req.listenerCount('aborted') > 0) return false
  return req.readableFlowing !== null || req.listenerCount('close') === 0
}
