import type { Agent, ClientRequest, IncomingMessage, InformationEvent } from 'node:http'
import type { Receive, Send } from '../../protocol/app.js'
import { AsgiError, ClientDisconnected, type Failure, isDisconnect } from '../../protocol/errors.js'
import { acceptsTrailers, fromRawHeaders, getHeader } from '../../protocol/headers.js'
import { DONE, handled, ignore } from '../../protocol/promises.js'
import { RequestReader } from '../../protocol/request-reader.js'
import type { HttpScope } from '../../protocol/scope.js'
import { legalTrailers } from '../../protocol/states/legal-head.js'
import { isPeerClose, keepEarlyAnswer } from '../gateway/early-answer.js'
import { answerFailure } from '../gateway/failure-status.js'
import { SilenceTimer } from '../gateway/silence-timer.js'
import { upstreamFailed, upstreamSilent } from './failures.js'
import { applyHead, type ForwardedHead, type Forwarding, forwardedHead } from './forwarding.js'
import type { OpenRequest } from './http-proxy.js'
import { withoutForgeries } from './request-headers.js'
import { limitHead, sendHead } from './response-head.js'

/** What the calls of one proxy share. */
export interface Upstream extends Forwarding {
  agent: Agent
  open: OpenRequest
  timeout: number
}

// RFC 9110, 9.2.2.
const IDEMPOTENT = /^(?:GET|HEAD|OPTIONS|TRACE|PUT|DELETE)$/
const EXPECTS_BODY = /^(?:POST|PUT|PATCH)$/
const MAX_HINTS = 16

/** One HTTP request on its way through the proxy. */
export class ProxyCall {
  private readonly scope: HttpScope
  private readonly send: Send
  private readonly upstream: Upstream
  private readonly reader: RequestReader
  private readonly wantsTrailers: boolean
  private request: ClientRequest | undefined = undefined
  private response: IncomingMessage | undefined = undefined
  private failure: Failure | undefined = undefined
  private readonly timer = new SilenceTimer()
  private uploading = false
  private mayRetry = false
  private started = false
  private hints = 0
  private hinting = DONE
  private wake: () => void = ignore

  constructor(scope: HttpScope, receive: Receive, send: Send, upstream: Upstream) {
    this.scope = scope
    this.send = send
    this.upstream = upstream
    this.reader = new RequestReader(receive, () => this.leave())
    this.wantsTrailers =
      acceptsTrailers(scope.headers) && Boolean(scope.extensions?.['http.response.trailers'])
  }

  async run(): Promise<void> {
    try {
      await this.begin()
      while (!this.response) await this.change()
      await this.relay(this.response)
      while (this.uploading) await this.change()
    } catch (error) {
      this.fail(error)
      if (!this.started) await answerFailure(this.scope, this.send, error)
      throw error
    } finally {
      this.timer.stop()
    }
  }

  private async begin(): Promise<void> {
    const { scope, reader, upstream } = this
    const head = forwardedHead(scope, upstream, upstream.ownHeaders(scope))
    const chunked = getHeader(scope.headers, 'transfer-encoding') !== undefined
    const length = chunked ? undefined : getHeader(scope.headers, 'content-length')
    const announced = chunked || Number(length) > 0
    // A body that no header announces must be framed too, or the upstream would read it as the next request.
    const first = announced ? undefined : await reader.read()
    const hasBody = announced || first !== undefined

    const connection = this.wantsTrailers ? ['te'] : []
    if (this.wantsTrailers) head.headers.push('te', 'trailers')
    if (length !== undefined) head.headers.push('Content-Length', length)
    else if (hasBody) {
      head.headers.push('Transfer-Encoding', 'chunked')
      // Some servers ignore chunks on other methods, and would take them for a request on a connection that stays.
      if (!EXPECTS_BODY.test(scope.method)) connection.push('close')
    }
    if (connection.length > 0) head.headers.push('Connection', connection.join(', '))

    this.timer.start(upstream.timeout, () => this.fail(upstreamSilent(upstream.target, upstream.timeout)))
    this.mayRetry = !hasBody && IDEMPOTENT.test(scope.method)
    const request = this.open(head, hasBody && length === undefined)
    reader.watch()
    if (!hasBody) request.end()
    else this.upload(request, head, first, Number(length)).catch((error) => this.failUpload(error))
  }

  private open(head: ForwardedHead, chunked: boolean): ClientRequest {
    const request = this.upstream.open(this.scope.method)
    this.request = request
    request.on('error', (error) => this.lose(request, head, error))
    request.on('close', () => this.lose(request, head, undefined))
    request.on('information', (information) => this.hint(information))
    request.on('response', (response) => {
      this.response = response
      this.progress()
    })
    limitHead(request, this.scope, this.upstream)
    applyHead(request, head)
    // Node throws on a `Trailer` header if no trailers can follow.
    if (!chunked) request.removeHeader('trailer')
    return request
  }

  /** `length` is NaN for a chunked body. */
  private async upload(
    request: ClientRequest,
    { own }: ForwardedHead,
    first: Uint8Array | undefined,
    length: number,
  ): Promise<void> {
    this.uploading = true
    request.once('socket', keepEarlyAnswer)
    let sent = 0
    let chunk = first ?? (await this.timer.onClient(this.reader.read()))
    for (; chunk && this.uploading; chunk = await this.timer.onClient(this.reader.read())) {
      sent += chunk.byteLength
      if (sent > length) throw wrongLength(length, sent)
      if (this.reader.exhausted) break
      // Node stops emitting `drain` once the response is complete.
      await new Promise((resolve) => request.write(chunk, resolve))
      this.timer.progress()
    }
    if (!this.uploading) return
    if (sent < length) throw wrongLength(length, sent)
    const { trailers } = this.reader
    // Some servers merge trailers into the headers.
    if (trailers) request.addTrailers(withoutForgeries(legalTrailers(trailers, false), own))
    // Given the last piece, `end` would note its length, and Node then decodes a Content-Disposition as UTF-8.
    if (chunk) request.write(chunk)
    request.end()
    this.uploading = false
    this.wake()
  }

  private async relay(response: IncomingMessage): Promise<void> {
    const trailers = this.wantsTrailers && response.headers['transfer-encoding'] !== undefined
    if (this.hinting !== DONE) await this.timer.onClient(this.hinting)
    await sendHead(response, this.scope, this.send, this.upstream, trailers)
    this.started = true
    if (!response.complete) response.on('readable', () => this.progress())
    let body: Uint8Array | undefined = response.read() ?? undefined
    for (; !response.complete || response.readableLength > 0; body = response.read() ?? undefined) {
      if (body) await this.timer.onClient(this.send({ type: 'http.response.body', body, more_body: true }))
      else await this.change()
      if (this.failure) throw this.failure.error
    }
    // An upstream may accept a request before it has read it all, but one that refuses wants no more.
    if (this.uploading && (response.statusCode as number) >= 300) this.stopUpload()
    await this.timer.onClient(this.send({ type: 'http.response.body', body, keep_reading: this.uploading }))
    if (trailers)
      await this.send({ type: 'http.response.trailers', headers: fromRawHeaders(response.rawTrailers) })
  }

  private hint({ statusCode, rawHeaders }: InformationEvent): void {
    this.mayRetry = false
    if (statusCode !== 103 || !this.scope.extensions?.['http.response.early_hint']) return
    const links = fromRawHeaders(rawHeaders).flatMap(([name, value]) => (name === 'link' ? [value] : []))
    if (links.length === 0 || ++this.hints > MAX_HINTS) return
    this.hinting = handled(this.hinting.then(() => this.send({ type: 'http.response.early_hint', links })))
  }

  /** The connection has closed or failed. */
  private lose(request: ClientRequest, head: ForwardedHead, error: Error | undefined): void {
    const { response, upstream } = this
    if (request !== this.request || this.failure) return
    if (response?.complete) this.stopUpload()
    else if (response) this.fail(upstreamFailed(upstream.target, 'broke off its response', error))
    else if (this.mayRetry && request.reusedSocket && isPeerClose(error)) {
      // The upstream closed a kept connection just as it was reused. The other idle ones are older still.
      this.mayRetry = false
      for (const socket of Object.values(upstream.agent.freeSockets).flat()) socket?.destroy()
      this.open(head, false).end()
    } else this.fail(upstreamFailed(upstream.target, 'gave no response', error))
  }

  /** After a complete response this is the normal end, which may come ahead of the last of the upload. */
  private leave(): void {
    const { request } = this
    if (this.response?.complete) return
    // A request that has arrived whole goes on to the upstream, ahead of the close.
    if (this.reader.arrived && request && !request.writableFinished)
      request.once('finish', () => this.fail(new ClientDisconnected()))
    else this.fail(new ClientDisconnected())
  }

  private failUpload(error: unknown): void {
    if (this.response?.complete && isDisconnect(error)) this.stopUpload()
    else if (this.uploading) this.fail(error)
  }

  private stopUpload(): void {
    if (!this.uploading) return
    this.uploading = false
    // Destroying the request would also drop what has come of the response.
    this.request?.socket?.destroy()
    this.wake()
  }

  private fail(error: unknown): void {
    this.failure ??= { error }
    this.uploading = false
    this.request?.destroy()
    this.wake()
  }

  private progress(): void {
    this.timer.progress()
    this.wake()
  }

  private async change(): Promise<void> {
    if (!this.failure) {
      await new Promise<void>((resolve) => {
        this.wake = resolve
      })
    }
    if (this.failure) throw this.failure.error
  }
}

function wrongLength(length: number, sent: number): AsgiError {
  return new AsgiError(
    'ERR_ASGI_CONTENT_LENGTH',
    `The request's Content-Length is ${length}, but ${sent} bytes came. Middleware that changes a body must change its length too.`,
  )
}
