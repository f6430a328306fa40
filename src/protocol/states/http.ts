import { byteLength, isBytes } from '../bytes.js'
import { AsgiError, invalidMessage, outOfOrder, show, unsupported } from '../errors.js'
import { checkFieldValue, checkHeaders } from '../headers.js'
import type { HttpResponseBody, HttpResponseStart, HttpSendMessage } from '../messages.js'
import { type FileSlice, fileSlice } from '../pathsend.js'
import type { Header, HttpScope } from '../scope.js'

export type HttpPhase = 'head' | 'started' | 'body' | 'trailers' | 'complete'

const EXPECTED: Record<HttpPhase, string> = {
  head: 'send http.response.start first',
  started: 'the response has started, so send its body',
  body: 'the body has begun, so send http.response.body until more_body is false',
  trailers: 'the body is complete, so send http.response.trailers',
  complete: 'the response is complete',
}
const NO_HEADERS: readonly Header[] = []
const DIGITS = /^\d{1,15}$/

/** The order and shape of one HTTP response. A message that it refuses leaves it as it was. */
export class HttpState {
  phase: HttpPhase = 'head'
  /** The checked headers of the last start or trailers message. */
  headers = NO_HEADERS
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

  advance(message: HttpSendMessage): void {
    switch (message?.type) {
      case 'http.response.start':
        this.start(message)
        break
      case 'http.response.body':
        this.body(message)
        break
      case 'http.response.trailers':
        if (this.phase !== 'head' && !this.hasTrailers) {
          throw outOfOrder(message.type, 'announce them with trailers: true on http.response.start')
        }
        this.expect('trailers', message.type)
        this.headers = checkHeaders(message.headers)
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
        this.expect('head', message.type)
        if (!Array.isArray(message.links)) throw invalidMessage('links', 'an array of strings', message.links)
        for (const link of message.links) checkFieldValue('link', link)
        break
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

  private start(message: HttpResponseStart): void {
    this.expect('head', message.type)
    const { status } = message
    if (!Number.isInteger(status) || status < 100 || status > 999) {
      throw invalidMessage('status', 'an integer from 100 to 999', status)
    }
    if (message.trailers) this.require('http.response.trailers')
    if (message.reason !== undefined) checkFieldValue('the reason phrase', message.reason, this)
    const headers = checkHeaders(message.headers, this)
    this.length = declaredLength(headers)
    this.headers = headers
    this.bodyless = this.scope.method === 'HEAD' || status < 200 || status === 204 || status === 304
    this.hasTrailers = Boolean(message.trailers)
    this.phase = 'started'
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

function declaredLength(headers: readonly Header[]): number | undefined {
  let length: number | undefined
  for (const header of headers) {
    if (header[0] !== 'content-length') continue
    if (length !== undefined || !DIGITS.test(header[1].trim())) {
      throw new AsgiError(
        'ERR_ASGI_INVALID_HEADER',
        `content-length must be one whole number, given once, but got ${show(header[1])}.`,
      )
    }
    length = Number(header[1])
  }
  return length
}
