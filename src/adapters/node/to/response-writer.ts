import { Buffer } from 'node:buffer'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import { setImmediate } from 'node:timers'
import { acceptsTrailers, toRawHeaders } from '../../../protocol/headers.js'
import type { Body, HttpResponseStart } from '../../../protocol/messages.js'
import { DONE, ignore } from '../../../protocol/promises.js'
import type { Header, HttpScope } from '../../../protocol/scope.js'
import type { HttpState } from '../../../protocol/states/http.js'
import { awaitsContinue, flushHeadAsBytes, writeInformational } from '../internals.js'
import { asHttp2 } from './request-scope.js'
import { writeHead } from './response-head.js'
import { endInOneWrite } from './single-write.js'

// RFC 9113, 7.
const INTERNAL_ERROR = 2

/** Puts one response on a Node `res`, over HTTP/1 or HTTP/2. The messages have been checked. */
export class ResponseWriter {
  /** Whether Node has been given our head. */
  started = false
  private readonly req: IncomingMessage
  private readonly res: ServerResponse & { flush?: () => void }
  private readonly scope: HttpScope
  private readonly state: HttpState
  private readonly onFailure: (error: unknown) => void
  private head: HttpResponseStart | undefined = undefined
  /** How the app spells its trailers, if they are to be sent. */
  private trailerNames: string[] | undefined = undefined

  constructor(
    req: IncomingMessage,
    res: ServerResponse,
    scope: HttpScope,
    state: HttpState,
    onFailure: (error: unknown) => void,
  ) {
    this.req = req
    this.res = res
    this.scope = scope
    this.state = state
    this.onFailure = onFailure
  }

  /** Keeps the head back until the end of this turn of the loop, so that it can leave in one packet with a body. */
  hold(start: HttpResponseStart): void {
    this.head = start
    // Most bodies follow one `await` later, and an immediate would cost each of those a turn of the loop.
    DONE.then(ignore).then(() => this.head && setImmediate(() => this.flushHead()))
  }

  flushHead(): void {
    if (!this.head) return
    try {
      this.open(undefined)
      if (this.state.highBytes && !asHttp2(this.req)) flushHeadAsBytes(this.res)
      else this.res.flushHeaders()
    } catch (error) {
      this.onFailure(error)
    }
  }

  /** Forgets the held head. */
  dropHead(): void {
    this.head = undefined
  }

  /** Keeps the held head from leaving by itself, and gives what puts it back. */
  suspendHead(): () => void {
    const { head } = this
    this.head = undefined
    return () => {
      this.head = head
    }
  }

  /** Writes the held head. `size` is that of the whole body, if it is known. */
  open(size: number | undefined): void {
    const { head, state, scope } = this
    if (!head) return
    this.head = undefined
    const http2 = asHttp2(this.req) !== undefined
    const canChunk = !state.bodyless && scope.http_version !== '1.0'
    if (state.hasTrailers && canChunk && acceptsTrailers(scope.headers)) this.trailerNames = []
    // An answer to HEAD may tell the length of the body that it leaves out, but must not invent a zero.
    const measurable =
      !state.bodyless || (size !== 0 && head.status > 101 && head.status !== 204 && head.status !== 304)
    const length = state.length === undefined && measurable && !this.trailerNames ? size : undefined
    const chunked = canChunk && (this.trailerNames !== undefined || (state.length ?? length) === undefined)
    writeHead(this.res, head, state.headers, { length, chunked, http2, highBytes: state.highBytes })
    this.started = true
  }

  /** Writes a piece of the body, and returns whether there is room for more. If so, the caller's bytes are free. */
  write(body: Body): boolean {
    const { res } = this
    if (body.length === 0 || this.state.bodyless) {
      this.flushHead()
      return true
    }
    this.open(undefined)
    // Node keeps a small piece in its buffer and reports room, while the app may already be refilling it.
    const copied = typeof body !== 'string' && body.length < res.writableHighWaterMark
    const room = res.write(copied ? Buffer.from(body) : this.encoded(body))
    // The `compression` middleware holds bytes back until it is told to flush.
    res.flush?.()
    return room
  }

  /** Ends the response, and returns whether all of it has left the process. */
  end(body: Body): boolean {
    const { res } = this
    const whole = !this.started
    this.open(this.state.sent)
    if (this.trailerNames) this.addTrailers(this.trailerNames)
    // Over HTTP/2, an empty string behind other buffered text makes Node send stray memory in that text's place.
    if (this.state.bodyless || body.length === 0) res.end()
    else if (whole && !this.trailerNames) endInOneWrite(res, this.encoded(body))
    else res.end(this.encoded(body))
    return res.writableLength === 0
  }

  spellTrailers(names: readonly string[] = []): void {
    this.trailerNames?.push(...names)
  }

  /** Asks for the body, if the client waits for that. */
  writeContinue(): void {
    const { res } = this
    if (res.socket === null) res.once('socket', () => this.writeContinue())
    else if (awaitsContinue(res) && !res.headersSent) res.writeContinue()
  }

  /**
   * A 103 (RFC 8297), while there is time. A pipelined response has no socket until its turn, and Node would put its
   * head in front of an interim one that is queued.
   */
  writeEarlyHint(links: readonly string[]): void {
    const { stream } = this.res as unknown as Partial<Http2ServerResponse>
    if (links.length === 0 || this.res.headersSent || this.res.socket === null || stream?.closed) return
    if (stream) stream.additionalHeaders({ ':status': 103, link: [...links] })
    // Node's own `writeEarlyHints` refuses links that are valid.
    else
      writeInformational(
        this.res,
        `HTTP/1.1 103 Early Hints\r\n${links.map((link) => `Link: ${link}\r\n`).join('')}\r\n`,
      )
  }

  /** Breaks off the response, so that the client cannot take it for whole. What has been written leaves first. */
  cut(): void {
    // A head that promises no body would be a whole response.
    if (this.state.bodyless || this.state.length === 0) this.dropHead()
    this.flushHead()
    const { socket } = this.req
    const http2 = asHttp2(this.req)
    setImmediate(() => {
      if (http2) http2.stream.close(INTERNAL_ERROR)
      else if (this.scope.http_version === '1.0' && this.started) reset(socket)
      else this.res.destroy()
    })
  }

  private addTrailers(spellings: readonly string[]): void {
    const { trailers } = this.state
    if (asHttp2(this.req)) this.res.addTrailers(groupByName(trailers))
    else {
      const raw = toRawHeaders(trailers, spellings)
      this.res.addTrailers(trailers.map(([, value], i): Header => [raw[2 * i] as string, value]))
    }
  }

  /** Node writes the head in the encoding of a text behind it, which would turn its bytes into UTF-8. */
  private encoded(body: Body): Body {
    return this.state.highBytes && typeof body === 'string' ? Buffer.from(body) : body
  }
}

/** In HTTP/1.0 a clean close marks the end of the body, so only a reset shows a failure. Only TCP has one. */
function reset(socket: IncomingMessage['socket']): void {
  try {
    socket.resetAndDestroy()
  } catch {
    socket.destroy()
  }
}

/** HTTP/2's `addTrailers` takes no list of pairs. */
function groupByName(headers: readonly Header[]): Record<string, string[]> {
  const groups: Record<string, string[]> = Object.create(null)
  for (const [name, value] of headers) {
    groups[name] ??= []
    groups[name].push(value)
  }
  return groups
}
