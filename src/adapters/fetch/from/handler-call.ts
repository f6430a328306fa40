import type { Receive, Send } from '../../../protocol/app.js'
import { AsgiError, ClientDisconnected, show } from '../../../protocol/errors.js'
import { isResponse } from '../../../protocol/fetch-response/parts.js'
import { type Recipient, sendResponse } from '../../../protocol/fetch-response/send.js'
import { getHeader } from '../../../protocol/headers.js'
import { ignore } from '../../../protocol/promises.js'
import { RequestReader } from '../../../protocol/request-reader.js'
import type { Header, HttpScope } from '../../../protocol/scope.js'
import { fromFetchValues } from '../header-values.js'
import type { IncomingRequestClass, RequestParts, RequestSource } from './incoming-request.js'

/** The second argument of a fetch handler. */
export interface FetchContext {
  scope: HttpScope
}

/** A method's type, so that a handler fits which declares its own second argument, as Hono does. */
export type FetchHandler = {
  handle(request: Request, context: FetchContext): Response | Promise<Response>
}['handle']

// A header, as it survives middleware that rebuilds the Response.
const HANDLED_HEADER = 'x-asgi-already-handled'

/** `new Response(null, ALREADY_HANDLED)` says that the handler has answered through `scope.platform.res`. */
export const ALREADY_HANDLED: { readonly headers: [string, string][] } = { headers: [[HANDLED_HEADER, '1']] }

/** One request to a fetch handler. */
export class HandlerCall implements RequestSource, Recipient {
  readonly headOnly: boolean
  touched = false
  private readonly scope: HttpScope
  private readonly send: Send
  private readonly reader: RequestReader
  private readonly kind: IncomingRequestClass
  private readonly request: Request
  private readonly hasBody: boolean
  private reading: Promise<unknown> | undefined = undefined
  private stopBody: ((reason: unknown) => void) | undefined = undefined
  private outcome: 'answered' | 'left' | undefined = undefined

  /** Throws if fetch cannot express the request. */
  constructor(
    scope: HttpScope,
    receive: Receive,
    send: Send,
    kind: IncomingRequestClass,
    parts: RequestParts,
  ) {
    this.scope = scope
    this.send = send
    this.kind = kind
    this.headOnly = scope.method === 'HEAD'
    this.hasBody = parts.hasBody
    this.reader = new RequestReader(receive, () => this.disconnected())
    this.request = new kind(parts, this)
  }

  get exhausted(): boolean {
    return this.reader.exhausted
  }

  async run(handler: FetchHandler): Promise<void> {
    try {
      let response = handler(this.request, { scope: this.scope })
      if (!isResponse(response)) {
        // A body is left alone until it is wanted, so that a 404 can still fall through to an outer app.
        if (!this.hasBody) this.listen()
        response = await response
        if (!isResponse(response)) throw notAResponse(response)
      }
      if (response.headers.has(HANDLED_HEADER)) this.outcome ??= 'answered'
      else await sendResponse(response, this.forward, this)
    } catch (error) {
      const aborted = this.outcome === 'left' && (error as Error | undefined)?.name === 'AbortError'
      this.outcome ??= 'answered'
      if (!aborted) throw error
    }
    if (this.uploading) await this.finishUpload()
  }

  read(): Promise<Uint8Array | undefined> {
    const reading = this.reader.read()
    this.reading = reading
    this.touched = true
    this.reader.watch()
    return reading
  }

  cancel(): void {
    this.reading = undefined
    this.touched = true
  }

  listen(): void {
    // Reading ahead would send `100 Continue` for a body that the handler may not want.
    if (!this.outcome && getHeader(this.scope.headers, 'expect') === undefined) this.reader.watch()
  }

  streaming(stop: (reason: unknown) => void): void {
    this.stopBody = stop
    if (this.outcome === 'left') stop(new ClientDisconnected())
    else this.reader.watch()
  }

  private get uploading(): boolean {
    return this.reading !== undefined && !this.reader.exhausted
  }

  private readonly forward: Send = (message) => {
    if (message.type === 'http.response.start') message.headers = fromFetchValues(message.headers as Header[])
    else if (message.type === 'http.response.body' && !message.more_body) {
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
    this.kind.abort(this.request, new DOMException('The client has left.', 'AbortError'))
    this.stopBody?.(new ClientDisconnected())
  }
}

function notAResponse(value: unknown): AsgiError {
  return new AsgiError(
    'ERR_ASGI_NOT_A_RESPONSE',
    `A fetch handler must return a Response, but got ${show(value)}. ` +
      'If it has answered through scope.platform.res, return new Response(null, ALREADY_HANDLED).',
  )
}
