import { Buffer } from 'node:buffer'
import type { IncomingMessage } from 'node:http'
import type { Http2Stream } from 'node:http2'
import { isBytes } from '../../../protocol/bytes.js'
import { AsgiError } from '../../../protocol/errors.js'
import { fromRawHeaders } from '../../../protocol/headers.js'
import type { HttpRequest } from '../../../protocol/messages.js'
import { claimBody, endUnheard } from '../internals.js'
import { asHttp2 } from './request-scope.js'
import { whenClosed } from './socket-close.js'

const DISCARD_BYTES = 128 * 1024 * 1024
const DISCARD_MS = 10_000

/** Whether outer code, such as a body parser, has read from the request. */
export function isConsumed(req: IncomingMessage): boolean {
  return req.readableDidRead || req.readableEnded
}

/** The bytes of a consumed body, which some platforms and parsers keep as `req.rawBody`. */
export function savedBody(req: IncomingMessage & { rawBody?: unknown }): Uint8Array {
  const { rawBody } = req
  // A parser saves the body after it has inflated it, so those bytes no longer match the headers.
  if (!req.headers['content-encoding']) {
    if (isBytes(rawBody)) return rawBody
    if (typeof rawBody === 'string') return Buffer.from(rawBody)
  }
  if (!req.readableDidRead) return Buffer.alloc(0)
  throw new AsgiError(
    'ERR_ASGI_BODY_CONSUMED',
    'The request body was read before toNode() got it. Mount toNode(app) ahead of body parsers such as ' +
      'express.json(), or have the parser keep the bytes in req.rawBody.',
  )
}

/** Turns a request's body into messages. The request is held back whenever `deliver` returns false, until `resume`. */
export class Upload {
  private readonly req: IncomingMessage
  private readonly deliver: (message: HttpRequest) => boolean
  private remaining: number
  private stopped = false

  /** `length` is the declared one, or `NaN`. `exclusive` says that no outer app has the request. */
  constructor(
    req: IncomingMessage,
    length: number,
    exclusive: boolean,
    deliver: (message: HttpRequest) => boolean,
  ) {
    this.req = req
    this.deliver = deliver
    // HTTP/2 may send trailers behind a body of known length.
    this.remaining = asHttp2(req) ? Number.NaN : length
    const small = this.remaining <= req.readableHighWaterMark && isUntouched(req)
    if (small) this.takeFromParser(exclusive)
    else this.listen()
    if (small && exclusive) claimBody(req, true)
    else req.resume()
  }

  resume(): void {
    this.req.resume()
  }

  stop(): void {
    this.stopped = true
  }

  /** A body that fits the stream's buffer needs no back-pressure, and so none of the stream's work. */
  private takeFromParser(exclusive: boolean): void {
    const { req } = this
    const { push } = req
    const take = (chunk: Buffer | null): boolean => {
      if (exclusive && chunk === null && (req.readableLength > 0 || !endUnheard(req))) req.resume()
      if (chunk === null || this.stopped) return push.call(req, chunk)
      this.take(chunk)
      if (exclusive && this.remaining === 0) {
        // A quick response finishes before the parser has said so.
        req.complete = true
        claimBody(req, false)
      }
      return true
    }
    req.push = take
  }

  private listen(): void {
    const { req } = this
    req.on('data', (chunk: Buffer | string) => {
      if (this.stopped) return
      if (!this.take(asBytes(req, chunk))) req.pause()
    })
    req.on('end', () => {
      // HTTP/2 ends the stream of a request that was cancelled, and that is no whole body.
      if (this.stopped || this.remaining === 0 || req.aborted) return
      this.deliver(lastMessage(req, Buffer.alloc(0)))
    })
  }

  /** Returns whether to read on. */
  private take(body: Buffer): boolean {
    this.remaining -= body.length
    const more = this.remaining !== 0
    return this.deliver({ type: 'http.request', body, more_body: more }) || !more
  }
}

function asBytes(req: IncomingMessage, chunk: Buffer | string): Buffer {
  return typeof chunk === 'string' ? Buffer.from(chunk, req.readableEncoding ?? 'utf8') : chunk
}

function lastMessage(req: IncomingMessage, body: Buffer): HttpRequest {
  const last: HttpRequest = { type: 'http.request', body, more_body: false }
  if (req.rawTrailers.length > 0) last.trailers = fromRawHeaders(req.rawTrailers)
  return last
}

/** What Node holds of a body that has arrived whole. A destroyed stream emits no more of it, but `read` still gives it. */
export function arrivedRest(req: IncomingMessage): HttpRequest {
  const chunks: Buffer[] = []
  // Over HTTP/2, `req` is fed from a stream with a buffer of its own.
  for (const source of [req, asHttp2(req)?.stream]) {
    if (source?.readableLength) chunks.push(asBytes(req, source.read(source.readableLength)))
  }
  return lastMessage(req, Buffer.concat(chunks))
}

/**
 * Calls back if the client aborts a stream whose request it has sent whole, before Node drops that. Node also ends the
 * stream of a request that was cancelled half way, so only the order of the two tells them apart.
 */
export function onAbortOfWhole(stream: Http2Stream, callback: () => void): void {
  let whole = Boolean(stream.state.remoteClose)
  const { push } = stream
  stream.push = (chunk, encoding) => {
    whole ||= chunk === null
    return push.call(stream, chunk, encoding)
  }
  stream.once('aborted', () => whole && callback())
}

/** Whether the body is all still to come, with no other code that waits to see it. */
function isUntouched(req: IncomingMessage): boolean {
  return req.readableLength === 0 && req.readableFlowing === null && !req.complete
}

/**
 * Reads and drops the rest of an upload that the app has answered, within a bound. A socket that closes with bytes
 * unread is reset, and the reset can overtake the answer (RFC 9112, 9.6).
 */
export function discardUpload(req: IncomingMessage): void {
  const { socket } = req
  req.resume()
  if (req.complete || asHttp2(req) || socket.destroyed) return

  const { destroySoon } = socket
  let remaining = DISCARD_BYTES
  const stop = (): void => {
    clearTimeout(timer)
    unwatch()
    req.off('data', count).off('end', stop)
    socket.destroySoon = destroySoon
    if (socket.writableEnded || !req.complete) socket.pause().destroySoon()
  }
  const count = (chunk: Buffer): void => {
    remaining -= chunk.length
    if (remaining < 0) stop()
  }
  const timer = setTimeout(stop, DISCARD_MS).unref()
  const unwatch = whenClosed(socket, stop)
  req.on('data', count).on('end', stop)
  // Node calls this after the last response on a connection. Closing only our half lets the rest of the upload in.
  socket.destroySoon = socket.end
}
