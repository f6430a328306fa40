import { Buffer } from 'node:buffer'
import type { IncomingMessage } from 'node:http'
import { splitRawPath } from '../../environ/paths.js'
import { search, targetOrigin, wholeTarget } from '../../environ/target.js'
import { toRawHeaders } from '../../protocol/headers.js'
import type { RequestReader } from '../../protocol/request-reader.js'
import type { ConnectionScope, Header } from '../../protocol/scope.js'
import { addHeaderLines } from './internals.js'

/** What Node's parser sets beside the documented fields. */
interface ParserFields {
  upgrade: boolean
  joinDuplicateHeaders: boolean
  socket: { server?: { joinDuplicateHeaders?: boolean } }
}

/** Fills in a `req` as Node's parser would, and as Express's `app.use(prefix, sub)` would under a mount. */
export function describeRequest(req: IncomingMessage, scope: ConnectionScope): void {
  req.method = scope.type === 'http' ? scope.method : 'GET'
  // `ServerResponse` takes a minor version of 0 to mean no chunks, so HTTP/2 is named only once that exists.
  const old = scope.http_version === '1.0'
  req.httpVersion = old ? '1.0' : '1.1'
  req.httpVersionMajor = 1
  req.httpVersionMinor = old ? 0 : 1
  const parsed = req as IncomingMessage & ParserFields
  parsed.upgrade = scope.type === 'websocket'
  if (parsed.socket.server?.joinDuplicateHeaders) parsed.joinDuplicateHeaders = true
  addHeaderLines(req, toRawHeaders(scope.headers, scope.header_names))

  const origin = targetOrigin(scope.raw_target)
  const { scriptName, pathInfo } = splitRawPath(scope)
  const query = search(scope)
  const pathless = origin !== '' && pathInfo === '/' && scope.raw_target === origin + query
  req.url = origin + (pathless ? '' : pathInfo || '/') + query
  if (scriptName) Object.assign(req, { baseUrl: scriptName, originalUrl: origin + wholeTarget(scope) })
}

export function nameVersion(req: IncomingMessage, scope: ConnectionScope): void {
  const major = Number(scope.http_version)
  if (major < 2) return
  req.httpVersion = `${major}.0`
  req.httpVersionMajor = major
  req.httpVersionMinor = 0
}

export function completeRequest(req: IncomingMessage, trailers?: readonly Header[]): void {
  req.complete = true
  if (trailers) addHeaderLines(req, toRawHeaders(trailers))
  req.push(null)
}

// What is read for a `req` that nobody listens to any more. The host drops the rest.
const UNHEARD_BYTES = 1024 * 1024
const BODY_EVENTS = ['data', 'readable', 'end', 'close']

export interface FeedOwner {
  readonly req: IncomingMessage
  readonly responded: boolean
  received(bytes: number): void
  /** The feed has stopped, with the reason if the body broke off. */
  feedStopped(failure?: { error: unknown }): void
}

/** Pushes a request's body into `req`, as Node's parser does: ahead of the app, until the stream's buffer is full. */
export class RequestFeed {
  running = false
  private readonly reader: RequestReader
  private readonly owner: FeedOwner
  private reading = false
  private unheard = 0

  constructor(reader: RequestReader, owner: FeedOwner) {
    this.reader = reader
    this.owner = owner
  }

  /** Starts the feed, or goes on after a full buffer. */
  demand(): void {
    if (this.reading || this.owner.req.complete) return
    this.running = true
    this.reading = true
    this.reader.read().then(
      (chunk) => this.push(chunk),
      (error) => this.stop({ error }),
    )
  }

  private push(chunk: Uint8Array | undefined): void {
    const { req, responded } = this.owner
    let room = true
    if (chunk) {
      this.owner.received(chunk.byteLength)
      if (responded && !BODY_EVENTS.some((event) => req.listenerCount(event) > 0))
        this.unheard += chunk.byteLength
      room = req.push(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength))
    }
    if (this.reader.exhausted) {
      completeRequest(req, this.reader.trailers)
      this.stop()
    } else if (req.destroyed || this.unheard > UNHEARD_BYTES) this.stop()
    else {
      this.reading = false
      if (room || req.readableLength < req.readableHighWaterMark) this.demand()
    }
  }

  private stop(failure?: { error: unknown }): void {
    this.running = false
    this.owner.feedStopped(failure)
  }
}
