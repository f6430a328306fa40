import type { ExchangeOwner } from '../../../host/exchange.js'
import { HttpExchange } from '../../../host/http-exchange.js'
import type { App } from '../../../protocol/app.js'
import { EMPTY } from '../../../protocol/bytes.js'
import { AsgiError, ClientDisconnected, type Failure, invalidMessage } from '../../../protocol/errors.js'
import { promptly } from '../../../protocol/fetch-response/promptly.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { getHeader, hasBody } from '../../../protocol/headers.js'
import type { Body, HttpResponseStart, HttpSendMessage } from '../../../protocol/messages.js'
import { type Deferred, deferred, settlesWithin } from '../../../protocol/promises.js'
import type { HttpScope, Platform } from '../../../protocol/scope.js'
import type { FetchClasses } from '../fetch-classes.js'
import { liftIdleTimeout, SHORTCUT, type Shortcut, withLength } from '../platform.js'
import { buildResponse } from './build-response.js'
import { RequestBody } from './request-body.js'
import { type BodyOwner, ResponseBody } from './response-body.js'

// nginx's status for a client that left first. A rejection would make hosts log an error.
const CLIENT_CLOSED_REQUEST = 499
// No reader can cancel a response without a body, so an app that streams one is told to stop after this long.
const BODYLESS_GRACE_MS = 1000
// workerd lets nobody read behind a response, and resets a connection with bytes unread, which can overtake the
// response. So its end waits this long for the upload.
const LINGER_MS = 1000

/** One request on a fetch host. */
export class FetchHttpExchange extends HttpExchange implements BodyOwner, Shortcut {
  /** Called when the app has returned. */
  onEnd: (() => void) | undefined = undefined
  readonly #request: Request
  readonly #classes: FetchClasses
  readonly #answer: Deferred<Response>
  readonly #body = new ResponseBody(this)
  #head: HttpResponseStart | undefined = undefined
  #answered = false
  /** A Response of the app's own, which stands for the one that its messages describe. */
  #handed: Response | undefined = undefined
  #hasWholeBody = false
  #upload: RequestBody | undefined = undefined
  /** On workerd: resolves when no more of the upload will be read. */
  readonly #uploadOver: Deferred<unknown> | undefined = undefined
  #pulling = false
  #onAbort: (() => void) | undefined = undefined
  #grace: ReturnType<typeof setTimeout> | undefined = undefined

  constructor(scope: HttpScope, request: Request, classes: FetchClasses, answer = deferred<Response>()) {
    super(scope)
    this.#request = request
    this.#classes = classes
    this.#answer = answer
    if (hasBody(scope.headers)) {
      const length = Number(getHeader(scope.headers, 'content-length'))
      this.#upload = new RequestBody(request, length, (error) => this.#uploadBroke(error))
      if (RUNTIME === 'workerd') this.#uploadOver = deferred()
    }
  }

  /** Resolves at the head, and never rejects. */
  get response(): Promise<Response> {
    return this.#answer.promise
  }

  override run(app: App, owner: ExchangeOwner): void {
    const mark = { [SHORTCUT]: this }
    const marking: App = (scope, receive, send) =>
      app(scope, Object.assign(receive, mark), Object.assign(send, mark))
    super.run(RUNTIME === 'node' ? app : marking, owner)
  }

  handOver(response: Response): void {
    if (!this.#head) this.#handed = response
  }

  leaveBody(): boolean {
    const untouched = !this.#request.body?.locked
    if (untouched) this.#upload = undefined
    return untouched
  }

  /** From now on, takes the request's abort for a disconnect. Deno also aborts after a complete response. */
  followSignal(): void {
    if (!this.reading) return
    const { signal } = this.#request
    const onAbort = (): void => this.disconnect()
    this.#onAbort = onAbort
    if (signal.aborted) this.disconnect()
    else signal.addEventListener('abort', onAbort)
  }

  override disconnect(error?: unknown): void {
    if (this.gone) return
    clearTimeout(this.#grace)
    if (this.state.phase !== 'complete') {
      const failure = { error: error ?? this.#request.signal.reason ?? new ClientDisconnected() }
      // Deno cancels the stream just after it aborts, and would log an error that came first.
      if (this.#answered) setTimeout(() => this.#body.end(failure), 0)
      this.#answerWith(CLIENT_CLOSED_REQUEST)
    }
    super.disconnect(error)
    if (this.reading) this.#upload?.takeWhatHasCome()
  }

  override conclude(failure: Failure | undefined): Failure | undefined {
    this.onEnd?.()
    return super.conclude(failure)
  }

  drained(): void {
    this.unblock()
  }

  cancelled(): void {
    this.disconnect()
  }

  protected override dispatch(message: HttpSendMessage): Promise<void> | undefined {
    if (message?.type === 'http.response.start' && (message.status < 200 || message.status > 599)) {
      throw invalidMessage('On a fetch host, status', 'from 200 to 599', message.status)
    }
    return super.dispatch(message)
  }

  protected override keepsRequest(): boolean {
    return this.requestEnded || this.#upload !== undefined
  }

  protected pull(): void {
    if (!this.#upload) this.push({ type: 'http.request', body: EMPTY, more_body: false })
    else if (!this.#pulling) this.#readUpload(this.#upload).catch((error) => this.failRequest(error))
  }

  protected stopReading(): void {
    if (this.#onAbort) this.#request.signal.removeEventListener('abort', this.#onAbort)
    const upload = this.#upload
    const uploadOver = this.#uploadOver
    if (uploadOver) uploadOver.resolve(this.gone || this.requestEnded ? undefined : upload?.discard())
    else if (!this.requestEnded) upload?.cancel()
  }

  protected write(message: HttpSendMessage): Promise<void> | undefined {
    if (message.type === 'http.response.start') {
      this.#head = message
      // The head waits for a body that follows at once, which then needs no stream.
      promptly(this.#answer.promise).then(() => {
        if (!this.#hasWholeBody) this.#commit(false)
      })
    } else if (message.type === 'http.response.body') {
      // Node's Response copies the bytes that it is built with.
      this.#body.write(message.body ?? '', RUNTIME === 'node' && !message.more_body && !this.#answered)
      if (message.more_body) {
        // Deno and workerd send a stream in chunks however short it is, and so must a wrapped handler's go.
        if (RUNTIME !== 'node' && this.state.length === undefined) this.#commit(false)
        return this.#body.full ? this.block() : undefined
      }
      this.#hasWholeBody = true
      clearTimeout(this.#grace)
      if (!this.#uploadOver || this.requestEnded) this.#finish()
      else settlesWithin(this.#uploadOver.promise, LINGER_MS).then(() => this.#finish())
    }
    return undefined
  }

  protected cut(cause: unknown): void {
    // The cause has gone to `onError`, and a host might show this error to the client.
    const error = new AsgiError('ERR_ASGI_INCOMPLETE_RESPONSE', 'The response broke off before its end.')
    this.#body.end({ error })
    // A head that promises no body would be a whole response.
    if (this.#head && !this.state.bodyless && this.state.length !== 0) this.#commit(false)
    else this.#answerWith(cause === undefined ? 503 : 500)
  }

  #uploadBroke(error: unknown): void {
    this.disconnect(error)
    this.close()
  }

  #finish(): void {
    this.#body.end()
    this.#commit(true)
  }

  #commit(whole: boolean): void {
    if (this.#answered) return
    const { state } = this
    let body: ReadableStream | Body | null = null
    if (!state.bodyless) body = whole ? this.#body.take() : withLength(this.#body.stream(), state.length)
    else if (!whole) this.#grace = setTimeout(() => this.disconnect(), BODYLESS_GRACE_MS)
    if (!whole && getHeader(state.headers, 'content-type')?.startsWith('text/event-stream')) {
      liftIdleTimeout(this.scope.platform as Platform)
    }
    const response =
      this.#handed ?? buildResponse(this.#classes, this.#head as HttpResponseStart, state, body, whole)
    this.#answered = true
    this.#answer.resolve(response)
  }

  #answerWith(status: number): void {
    if (!this.#answered) this.#answer.resolve(new this.#classes.Response(null, { status }))
    this.#answered = true
  }

  async #readUpload(upload: RequestBody): Promise<void> {
    this.#pulling = true
    for (let wanted = true; wanted; ) {
      const message = await upload.read()
      wanted = message !== undefined && this.push(message) && message.more_body
    }
    this.#pulling = false
  }
}
