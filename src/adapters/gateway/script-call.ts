import type { Buffer } from 'node:buffer'
import type { Send } from '../../protocol/app.js'
import { AsgiError, ClientDisconnected, codeOf, type Failure, show } from '../../protocol/errors.js'
import { getHeader, headerTokens, withoutHopByHop } from '../../protocol/headers.js'
import { ignore, settlesWithin } from '../../protocol/promises.js'
import { warn } from '../../protocol/warnings.js'
import { dechunk } from './dechunk.js'
import { type CgiHead, HeadParser } from './head-parser.js'
import type { Launch, Responder, StartResponder } from './responder.js'
import { SilenceTimer } from './silence-timer.js'

/** The next piece of a request body, or `undefined` at its end. */
export type ReadBody = () => Promise<Uint8Array | undefined>

export interface CallLimits {
  timeout: number
  maxHeadBytes: number
}

// A script that answers HEAD with an endless body is stopped after this much.
const MAX_DISCARDED_BYTES = 1024 * 1024
const DOUBTFUL_HEAD_MS = 1000
// How long a script has to take in a whole request whose client has gone.
const ALONE_MS = 1000

/**
 * `working` until the client needs no more of the script: it has its response, or a local redirect leads elsewhere.
 * The script is then `lingering`, and `finished` once it has ended by itself.
 */
type Phase = 'working' | 'lingering' | 'finished'

/** One run of a script, from the gateway's side: its input, its response, its time limit and its end. */
export class ScriptCall {
  /** Whether the response has begun, so that no other status can be sent. */
  started = false
  private phase: Phase = 'working'
  private readonly file: string
  private readonly limits: CallLimits
  private responder: Responder | undefined = undefined
  private cancel: ((reason: unknown) => void) | undefined = undefined
  /** Output that came with the head. */
  private rest: Buffer | undefined = undefined
  /** The body without its framing, if the script has sent it in chunks. */
  private dechunked: AsyncGenerator<Buffer, void> | undefined = undefined
  private readonly timer = new SilenceTimer()
  private failure: Failure | undefined = undefined
  private feeding = false
  private alone = false

  constructor(file: string, limits: CallLimits) {
    this.file = file
    this.limits = limits
  }

  /** Whether the client needs no more of this script, which may still be at work. */
  get answered(): boolean {
    return this.phase !== 'working'
  }

  /** Starts the script, and gives its head. */
  async open(
    start: StartResponder,
    { script, variables, stderr }: Omit<Launch, 'onCancel' | 'hasBody'>,
    readBody: ReadBody | undefined,
  ): Promise<CgiHead> {
    this.timer.start(this.limits.timeout, () => this.expire())
    const onCancel = (cancel: (reason: unknown) => void): void => {
      this.cancel = cancel
      if (this.failure) cancel(this.failure.error)
    }
    const responder = await start({ script, variables, stderr, hasBody: readBody !== undefined, onCancel })
    this.responder = responder
    if (this.failure) throw this.failure.error
    if (this.alone) this.limitTimeAlone()
    else this.timer.progress()
    if (readBody) this.feed(responder, readBody).catch((error) => this.abort(error))

    const parser = new HeadParser(this.file, this.limits.maxHeadBytes)
    for (let chunk = await this.read(); chunk; chunk = await this.readHead(parser)) {
      const parsed = parser.push(chunk)
      if (!parsed) continue
      const { head, rest } = parsed
      if (head.nph && headerTokens(head.headers, 'transfer-encoding').includes('chunked')) {
        this.dechunked = dechunk(this.framed(rest))
      } else if (rest.length > 0) this.rest = rest
      return head
    }
    throw parser.incomplete(responder.ending)
  }

  /** Sends the response. It ends as soon as the client has all of it, so that the client may then leave. */
  async relay(head: CgiHead, method: string, send: Send): Promise<void> {
    const headers = withoutHopByHop(head.headers)
    const status = head.status ?? (getHeader(headers, 'location') ? 302 : 200)
    try {
      await send({
        type: 'http.response.start',
        status,
        reason: head.reason,
        headers,
        header_names: head.names,
      })
    } catch (cause) {
      // HTTP/2 takes fewer statuses, and smaller heads, than HTTP/1.
      if (codeOf(cause) !== 'ERR_ASGI_INVALID_HEADER' && codeOf(cause) !== 'ERR_ASGI_INVALID_MESSAGE')
        throw cause
      throw new AsgiError(
        'ERR_ASGI_CGI_HEAD',
        `${show(this.file)} gave a head that cannot be sent. ${(cause as Error).message}`,
        { cause },
      )
    }
    this.started = true

    const bodyless = method === 'HEAD' || status === 204 || status === 205 || status === 304
    const declared = getHeader(headers, 'content-length')
    let remaining = bodyless ? 0 : Number(declared ?? Number.POSITIVE_INFINITY)
    let body: Buffer | undefined
    while (remaining > 0) {
      body = this.takeRest() ?? (await this.read())
      if (!body) break
      remaining -= body.length
      if (remaining < 0) body = body.subarray(0, remaining)
      if (remaining <= 0 || (declared === undefined && this.exhausted)) break
      await this.timer.onClient(send({ type: 'http.response.body', body, more_body: true }))
    }
    this.phase = 'lingering'
    await this.timer.onClient(send({ type: 'http.response.body', body, keep_reading: this.feeding }))
    const surplus = (await this.linger()) - Math.min(remaining, 0)
    if (surplus === 0 || method === 'HEAD') return
    if (bodyless)
      return warn(`A ${status} has no body, so what it printed is dropped.`, { script: this.file })
    throw new AsgiError(
      'ERR_ASGI_CONTENT_LENGTH',
      `${show(this.file)} printed more than it declared: Content-Length is ${declared}, and the rest was dropped. ` +
        'Look for stray output, count bytes and not characters, or leave the header out.',
    )
  }

  /** Lets the script finish its work, within one more time limit. Gives how much more it printed. */
  async linger(): Promise<number> {
    this.phase = 'lingering'
    this.timer.progress()
    let discarded = 0
    while (!this.exhausted) {
      const chunk = this.takeRest() ?? (await this.read())
      if (!chunk) break
      discarded += chunk.length
      if (discarded > MAX_DISCARDED_BYTES) return discarded
    }
    await this.responder?.finished()
    if (this.failure) throw this.failure.error
    this.phase = 'finished'
    return discarded
  }

  /** The client has gone, but its whole body is here. The script gets that, and a moment to deal with it. */
  outliveClient(): void {
    if (this.alone) return
    this.alone = true
    if (this.responder) this.limitTimeAlone()
  }

  /** `outliveClient`, with the output going nowhere. Resolves when the script or its moment has ended. */
  async finishAlone(): Promise<void> {
    this.outliveClient()
    if (!this.failure) await this.linger().catch(ignore)
  }

  /** Ends the script, and makes whatever waits for it throw `error`. */
  abort(error: unknown): void {
    if (this.failure || this.phase === 'finished') return
    this.failure = { error }
    if (this.responder) this.responder.stop()
    else this.cancel?.(error)
  }

  /** Ends the script unless it has finished, and resolves once it is gone. */
  async close(): Promise<void> {
    this.timer.stop()
    if (this.phase === 'finished') return
    await this.responder?.stop()
    this.dechunked?.return().catch(ignore)
  }

  /** A script that has begun with something other than a header is not waited for as patiently. */
  private async readHead(parser: HeadParser): Promise<Buffer | undefined> {
    const next = this.read()
    if (parser.doubtful && !(await settlesWithin(next, DOUBTFUL_HEAD_MS)))
      throw parser.incomplete('it fell silent')
    return next
  }

  private takeRest(): Buffer | undefined {
    const { rest } = this
    this.rest = undefined
    return rest
  }

  private async *framed(first: Buffer): AsyncGenerator<Buffer, void> {
    for (let chunk: Buffer | undefined = first; chunk; chunk = await this.responder?.read()) yield chunk
  }

  /** Whether the script is known to have no more output. */
  private get exhausted(): boolean {
    return !this.rest && !this.dechunked && this.responder?.exhausted === true
  }

  private async read(): Promise<Buffer | undefined> {
    try {
      const next = this.dechunked ? (await this.dechunked.next()).value : await this.responder?.read()
      if (this.failure) throw this.failure.error
      if (!this.answered && !this.alone) this.timer.progress()
      return next ?? undefined
    } catch (error) {
      if (this.failure) throw this.failure.error
      if (error instanceof AsgiError) throw error
      const message = `The response of ${show(this.file)} broke off: ${(error as Error).message}.`
      throw new AsgiError('ERR_ASGI_UPSTREAM', message, { cause: error })
    }
  }

  /** Goes on to the end even if the script does not read, as word of a disconnect comes behind the body. */
  private async feed(responder: Responder, readBody: ReadBody): Promise<void> {
    this.feeding = true
    for (let chunk = await readBody(); chunk; chunk = await readBody()) {
      await responder.write(chunk)
      this.timer.progress()
    }
    this.feeding = false
    responder.endInput()
  }

  private limitTimeAlone(): void {
    this.timer.stop()
    this.timer.start(ALONE_MS, () => this.abort(new ClientDisconnected()))
  }

  private expire(): void {
    const { timeout } = this.limits
    const what = this.answered
      ? `was still running ${timeout} ms after its response`
      : `neither read nor wrote anything for ${timeout} ms`
    const message = `${show(this.file)} ${what}, and was stopped. Raise timeout if it needs longer.`
    this.abort(new AsgiError('ERR_ASGI_UPSTREAM_TIMEOUT', message))
  }
}
