import type { Receive, Send } from '../../../protocol/app.js'
import { AsgiError, ClientDisconnected, show } from '../../../protocol/errors.js'
import { isResponse } from '../../../protocol/fetch-response/parts.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { type Recipient, sendResponse } from '../../../protocol/fetch-response/send.js'
import { getHeader } from '../../../protocol/headers.js'
import type { HttpResponseStart } from '../../../protocol/messages.js'
import { DONE, ignore } from '../../../protocol/promises.js'
import { RequestReader } from '../../../protocol/request-reader.js'
import type { Header, HttpScope } from '../../../protocol/scope.js'
import { fromFetchValue, fromFetchValues } from '../header-values.js'
import { shortcutOf } from '../platform.js'
import { type FetchKit, type LightFetch, lightFetch } from './fetch-kit.js'
import { howHeld, isForRuntime } from './held-body.js'
import type { WholeResponse } from './node/light-response.js'
import { openHandlerResponse, rangeOfFile } from './open-response.js'
import type { RequestParts, RequestSource } from './request-source.js'
import { runtimeArguments } from './runtime-arguments.js'
import type { Held } from './runtime-internals.js'
import { runtimeRequest } from './runtime-request.js'

/** The second argument of a fetch handler. On Bun, Deno and workerd it also has what the runtime passes there. */
export interface FetchContext {
  scope: HttpScope
}

/** A method's type, so that a handler fits which declares its own second argument, as Hono does. */
export type FetchHandler = {
  handle(request: Request, context: FetchContext): Response | Promise<Response>
}['handle']

// A header, as it survives middleware that rebuilds the Response.
const HANDLED_HEADER = 'x-asgi-already-handled'

// A response with one of these is not sent as it is: its body needs a look, or a hop-by-hop header must go.
const UNUSUAL_HEADERS = /* @__PURE__ */ new Set([
  'content-encoding',
  HANDLED_HEADER,
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
])

/** `new Response(null, ALREADY_HANDLED)` says that the handler has answered through `scope.platform.res`. */
export const ALREADY_HANDLED: { readonly headers: [string, string][] } = { headers: [[HANDLED_HEADER, '1']] }

/** One request to a fetch handler. */
export class HandlerCall implements RequestSource, Recipient {
  touched = false
  private readonly scope: HttpScope
  private readonly receive: Receive
  private readonly send: Send
  private readonly kit: FetchKit
  private readonly light: LightFetch | undefined = lightFetch()
  private readonly request: Request
  /** Whether a copy of the request could follow its signal unnoticed, while no upload stands in the way of the news. */
  private readonly watchesUnasked: boolean
  private reader: RequestReader | undefined = undefined
  private reading: Promise<unknown> | undefined = undefined
  private controller: AbortController | undefined = undefined
  private follower: ((reason: unknown) => void) | undefined = undefined
  private stopBody: ((reason: unknown) => void) | undefined = undefined
  /** Whichever comes first: the end of the response, or the client's leaving. */
  private outcome: 'answered' | 'left' | undefined = undefined

  /** Throws if fetch cannot express the request. */
  constructor(scope: HttpScope, receive: Receive, send: Send, kit: FetchKit, parts: RequestParts) {
    this.scope = scope
    this.receive = receive
    this.send = send
    this.kit = kit
    const Kind = this.light?.LazyRequest ?? kit.Request
    this.watchesUnasked = !parts.hasBody && !this.light && !kit.lazy
    this.request = Kind
      ? new Kind(parts, this)
      : runtimeRequest(kit.classes.Request, parts, this, scope, receive)
  }

  get headOnly(): boolean {
    return this.scope.method === 'HEAD'
  }

  get exhausted(): boolean {
    return this.reader?.exhausted ?? false
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController()
    return this.controller.signal
  }

  /** A handler that responds at once with a body in memory is done with in the same tick. */
  run(handler: FetchHandler): Promise<void> {
    const { request, scope, kit } = this
    let work: Promise<void>
    try {
      const result: unknown = kit.Request
        ? handler(request, { scope })
        : Reflect.apply(handler, undefined, [request, ...runtimeArguments(scope, request)])
      const whole = this.takeLight(result)
      if (whole) work = this.sendWhole(whole)
      else if (isResponse(result) && !kit.taker?.needsTick) work = this.respond(result)
      else {
        // A body is left alone until it is wanted, so that a 404 can still fall through to an outer app.
        if (this.watchesUnasked && !isResponse(result)) this.listen()
        return this.complete(undefined, result)
      }
    } catch (error) {
      work = Promise.reject(error)
    }
    return work === DONE && !this.uploading ? DONE : this.complete(work)
  }

  read(): Promise<Uint8Array | undefined> {
    const reader = this.openReader()
    const reading = reader.read()
    this.reading = reading
    this.touched = true
    // A lazy request that is neither built nor asked for its signal has nobody to tell.
    if (this.controller || this.follower) reader.watch()
    return reading
  }

  cancel(): void {
    this.reading = undefined
    this.touched = true
  }

  listen(): void {
    // Reading ahead would send `100 Continue` for a body that the handler may not want.
    if (!this.outcome && (this.reading || getHeader(this.scope.headers, 'expect') === undefined))
      this.openReader().watch()
  }

  follow(follower: (reason: unknown) => void): void {
    if (this.outcome === 'left') follower(this.signal.reason)
    else this.follower = follower
  }

  streaming(stop: (reason: unknown) => void): void {
    this.stopBody = stop
    if (this.outcome === 'left') stop(new ClientDisconnected())
    else this.openReader().watch()
  }

  private get uploading(): boolean {
    return this.reading !== undefined && !this.exhausted
  }

  private openReader(): RequestReader {
    this.reader ??= new RequestReader(this.receive, () => this.disconnected())
    return this.reader
  }

  /** Waits for the response that is being sent, or else for the handler's result and sends that. */
  private async complete(sending: Promise<void> | undefined, result?: unknown): Promise<void> {
    try {
      const sent = sending ?? this.respond(await result)
      if (sent !== DONE) await sent
    } catch (error) {
      const aborted = this.outcome === 'left' && (error as Error | undefined)?.name === 'AbortError'
      this.outcome ??= 'answered'
      if (!aborted) throw error
    }
    if (this.uploading) await this.finishUpload()
  }

  private respond(result: unknown): Promise<void> {
    const whole = this.takeLight(result) ?? this.takeNative(result)
    if (whole) return this.sendWhole(whole)
    if (!isResponse(result)) throw notAResponse(result)
    return this.sendOther(result)
  }

  private takeLight(response: unknown): WholeResponse | undefined {
    const whole = this.light?.responses.peek(response)
    if (!whole || !isUsual(whole.headers)) return undefined
    this.light?.responses.consume(response as Response)
    return whole
  }

  private takeNative(result: unknown): WholeResponse | undefined {
    const { taker, classes } = this.kit
    // A subclass may override any member.
    if (!taker || !result || Object.getPrototypeOf(result) !== classes.Response.prototype) return undefined
    const response = result as Response
    const headers: Header[] = []
    for (const header of response.headers) headers.push(header)
    const body = isUsual(headers) ? taker.take(response) : undefined
    return body === undefined
      ? undefined
      : { status: response.status, statusText: response.statusText, headers, body }
  }

  private sendWhole({ status, statusText, headers, body }: WholeResponse): Promise<void> {
    const start: HttpResponseStart = { type: 'http.response.start', status, headers }
    if (statusText) start.reason = statusText
    const started = this.send(start)
    // Middleware's `send` may return no promise at all.
    if (started === DONE) return this.forward({ type: 'http.response.body', body }) ?? DONE
    return Promise.resolve(started).then(() => this.forward({ type: 'http.response.body', body }))
  }

  private sendOther(response: Response): Promise<void> {
    if (response.headers.has(HANDLED_HEADER)) {
      this.outcome ??= 'answered'
      return DONE
    }
    const held = howHeld(response)
    const host = shortcutOf(this.send)
    if (host && isForRuntime(response, held, this.scope)) {
      host.handOver(response)
      return this.sendWhole({ status: response.status, statusText: '', headers: [], body: undefined })
    }
    if (held !== 'file') return this.sendAsMessages(response, held)
    return rangeOfFile(response, this.scope).then((part) => this.sendAsMessages(part, held))
  }

  private sendAsMessages(response: Response, held: Held): Promise<void> {
    return sendResponse(
      response,
      (message) => {
        // On workerd an empty `statusText` also stands for the usual phrase, but not in a fetched response.
        if (RUNTIME === 'workerd' && message.type === 'http.response.start' && response.url)
          message.reason ??= ''
        return this.forward(message)
      },
      this,
      () => openHandlerResponse(response, this, held),
    )
  }

  private forward(message: Parameters<Send>[0]): Promise<void> {
    if (message.type === 'http.response.start') {
      fromFetchValues(message.headers as Header[])
      if (message.reason && !message.reason.includes('\ufffd'))
        message.reason = fromFetchValue(message.reason)
    } else if (message.type === 'http.response.body' && !message.more_body) {
      this.outcome ??= 'answered'
      if (this.uploading) message.keep_reading = true
    }
    return this.send(message)
  }

  /** A handler may answer first and read on. The call lasts for as long as one read follows another. */
  private async finishUpload(): Promise<void> {
    for (let last: unknown; this.uploading && last !== this.reading; ) {
      last = this.reading
      await this.reading?.catch(ignore)
      await new Promise((resolve) => setTimeout(resolve, 0))
    }
  }

  private disconnected(): void {
    if (this.outcome) return
    this.outcome = 'left'
    const reason = new DOMException('The client has left.', 'AbortError')
    this.controller ??= new AbortController()
    this.controller.abort(reason)
    this.follower?.(reason)
    this.stopBody?.(new ClientDisconnected())
  }
}

function isUsual(headers: readonly Header[]): boolean {
  for (const header of headers) if (UNUSUAL_HEADERS.has(header[0])) return false
  return true
}

function notAResponse(value: unknown): AsgiError {
  return new AsgiError(
    'ERR_ASGI_NOT_A_RESPONSE',
    `A fetch handler must return a Response, but got ${show(value)}. ` +
      'If it has answered through scope.platform.res, return new Response(null, ALREADY_HANDLED).',
  )
}
