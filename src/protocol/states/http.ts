import { byteLength, isBytes } from '../bytes.js'
import { AsgiError, invalidMessage, outOfOrder, unsupported } from '../errors.js'
import { checkHeaders, getHeader } from '../headers.js'
import type { HttpResponseBody, HttpResponseStart, HttpSendMessage } from '../messages.js'
import { type FileSlice, fileSlice } from '../pathsend.js'
import type { Header, HttpScope } from '../scope.js'
import { checkStatus, legalHeaders, legalLinks, legalReason, legalTrailers } from './legal-head.js'

export type HttpPhase = 'head' | 'started' | 'body' | 'trailers' | 'complete'

const EXPECTED: Record<HttpPhase, string> = {
  head: 'send http.response.start first',
  started: 'the response has started, so send its body',
  body: 'the body has begun, so send http.response.body until more_body is false',
  trailers: 'the body is complete, so send http.response.trailers',
  complete: 'the response is complete',
}
const NO_HEADERS: readonly Header[] = []

/** The order and shape of one HTTP response. A message that it refuses leaves it as it was. */
export class HttpState {
  phase: HttpPhase = 'head'
  /** The headers of the start message, made legal for the wire. */
  headers = NO_HEADERS
  /** The trailers of all messages so far, likewise. */
  trailers = NO_HEADERS
  /** The declared Content-Length. */
  length: number | undefined = undefined
  /** Bytes of body so far. */
  sent = 0
  /** Whether the method or the status rules out a body (RFC 9110, 6.4.1). */
  bodyless = false
  hasTrailers = false
  /** Whether the head holds bytes above ASCII. */
  highBytes = false
  /** What a path send asked for. */
  file: FileSlice | undefined = undefined
  private readonly scope: HttpScope

  constructor(scope: HttpScope) {
    this.scope = scope
  }

  /** Gives the message as the wire can carry it. Its headers or trailers are to be taken from here. */
  advance(message: HttpSendMessage): HttpSendMessage {
    switch (message?.type) {
      case 'http.response.start':
        return this.start(message)
      case 'http.response.body':
        this.body(message)
        break
      case 'http.response.trailers':
        if (this.phase !== 'head' && !this.hasTrailers) {
          throw outOfOrder(message.type, 'announce them with trailers: true on http.response.start')
        }
        this.expect('trailers', message.type)
        this.trailers = legalTrailers([...this.trailers, ...checkHeaders(message.headers)], this.http2)
        if (!message.more_trailers) this.phase = 'complete'
        break
      case 'http.response.pathsend':
        this.require(message.type)
        this.expect('started', message.type)
        this.file = fileSlice(message)
        this.endBody()
        break
      case 'http.response.early_hint':
        this.require(message.type)
        if (this.phase === 'complete') throw outOfOrder(message.type, EXPECTED.complete)
        return { type: message.type, links: legalLinks(message.links, this.scope.http_version) }
      case 'http.response.abort':
        this.require(message.type)
        this.phase = 'complete'
        break
      default:
        throw invalidMessage(
          'The type of a message',
          'one that an http scope takes',
          (message as { type: string })?.type,
        )
    }
    return message
  }

  /** Counts bytes of body, and throws if they disagree with the declared length. */
  count(bytes: number, last: boolean): void {
    const total = this.sent + bytes
    if (this.length !== undefined && !this.bodyless && (last ? total !== this.length : total > this.length)) {
      throw new AsgiError(
        'ERR_ASGI_CONTENT_LENGTH',
        `Content-Length is ${this.length}, but the body has ${total} bytes. Count bytes, not characters, or leave the header out.`,
      )
    }
    this.sent = total
  }

  /** The error for an app that has returned in this phase. */
  incomplete(): AsgiError {
    return new AsgiError(
      'ERR_ASGI_INCOMPLETE_RESPONSE',
      `The app returned before its response was complete: ${EXPECTED[this.phase]}.`,
    )
  }

  private get http2(): boolean {
    return this.scope.http_version === '2'
  }

  private start(message: HttpResponseStart): HttpResponseStart {
    this.expect('head', message.type)
    const { status } = message
    const { http2 } = this
    checkStatus(status, http2)
    if (message.trailers) this.require('http.response.trailers')
    const reason = message.reason == null ? undefined : legalReason(message.reason, this)
    this.headers = legalHeaders(checkHeaders(message.headers, this), status, http2)
    const length = getHeader(this.headers, 'content-length')
    this.length = length === undefined ? undefined : Number(length)
    this.bodyless =
      this.scope.method === 'HEAD' || status < 200 || status === 204 || status === 205 || status === 304
    this.hasTrailers = Boolean(message.trailers)
    this.phase = 'started'
    return reason === message.reason ? message : { ...message, reason }
  }

  private body(message: HttpResponseBody): void {
    if (this.phase !== 'body') this.expect('started', message.type)
    const body = message.body ?? ''
    if (typeof body !== 'string' && !isBytes(body))
      throw invalidMessage('body', 'a Uint8Array or a string', body)
    this.count(byteLength(body), !message.more_body)
    if (message.more_body) this.phase = 'body'
    else this.endBody()
  }

  private endBody(): void {
    this.phase = this.hasTrailers ? 'trailers' : 'complete'
  }

  private expect(phase: HttpPhase, type: string): void {
    if (this.phase !== phase) throw outOfOrder(type, EXPECTED[this.phase])
  }

  private require(extension: string): void {
    if (!this.scope.extensions?.[extension]) throw unsupported(extension)
  }
}
