import type { Buffer } from 'node:buffer'
import type { Send } from '../../protocol/app.js'
import { AsgiError, type Failure, show } from '../../protocol/errors.js'
import { getHeader, headerTokens, withoutHopByHop } from '../../protocol/headers.js'
import { ignore } from '../../protocol/promises.js'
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
  private body: AsyncGenerator<Buffer, void> | undefined = undefined
  private readonly timer = new SilenceTimer()
  private failure: Failure | undefined = undefined
  private feeding = false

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
    launch: Omit<Launch, 'onCancel' | 'hasBody'>,
    readBody: ReadBody | undefined,
  ): Promise<CgiHead> {
    this.timer.start(this.limits.timeout, () => this.expire())
    const onCancel = (cancel: (reason: unknown) => void): void => {
      this.cancel = cancel
      if (this.failure) cancel(this.failure.error)
    }
    const responder = await start({ ...launch, hasBody: readBody !== undefined, onCancel })
    this.responder = responder
    if (this.failure) throw this.failure.error
    this.timer.progress()
    if (readBody) this.feed(responder, readBody).catch((error) => this.abort(error))

    const parser = new HeadParser(this.file, this.limits.maxHeadBytes)
    this.body = responder.output
    for (let chunk = await this.read(); chunk; chunk = await this.read()) {
      const parsed = parser.push(chunk)
      if (!parsed) continue
      const { head, rest } = parsed
      if (rest.length > 0) this.body = prepend(rest, responder.output)
      if (head.nph && headerTokens(head.headers, 'transfer-encoding').includes('chunked')) {
        this.body = dechunk(this.body)
      }
      return head
    }
    throw parser.incomplete(responder.ending)
  }

  /** Sends the response. It ends as soon as the client has all of it, so that the client may then leave. */
  async relay(head: CgiHead, method: string, send: Send): Promise<void> {
    const headers = withoutHopByHop(head.headers)
    const status = head.status ?? (getHeader(headers, 'location') ? 302 : 200)
    this.started = true
    await send({
      type: 'http.response.start',
      status,
      reason: head.reason,
      headers,
      header_names: head.names,
    })

    const bodyless = method === 'HEAD' || status === 204 || status === 304
    let remaining = bodyless ? 0 : Number(getHeader(headers, 'content-length') ?? Number.POSITIVE_INFINITY)
    let body: Buffer | undefined
    while (remaining > 0) {
      body = await this.read()
      remaining -= body?.length ?? remaining
      if (!body || remaining <= 0) break
      await this.timer.onClient(send({ type: 'http.response.body', body, more_body: true }))
    }
    this.phase = 'lingering'
    await this.timer.onClient(send({ type: 'http.response.body', body, keep_reading: this.feeding }))
    const surplus = await this.linger()
    if (surplus > 0 && !bodyless) {
      throw new AsgiError(
        'ERR_ASGI_CONTENT_LENGTH',
        `${show(this.file)} printed more than its Content-Length. Count bytes, not characters, or leave the header out.`,
      )
    }
  }

  /** Lets the script finish its work, within one more time limit. Gives how much more it printed. */
  async linger(): Promise<number> {
    this.phase = 'lingering'
    this.timer.progress()
    let discarded = 0
    for (let chunk = await this.read(); chunk; chunk = await this.read()) {
      discarded += chunk.length
      if (discarded > MAX_DISCARDED_BYTES) return discarded
    }
    await this.responder?.finished()
    if (this.failure) throw this.failure.error
    this.phase = 'finished'
    return discarded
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
    this.body?.return().catch(ignore)
  }

  private async read(): Promise<Buffer | undefined> {
    try {
      const next = await this.body?.next()
      if (this.failure) throw this.failure.error
      if (!this.answered) this.timer.progress()
      return next?.value ?? undefined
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

  private expire(): void {
    const { timeout } = this.limits
    const what = this.answered
      ? `was still running ${timeout} ms after its response`
      : `neither read nor wrote anything for ${timeout} ms`
    const message = `${show(this.file)} ${what}, and was stopped. Raise timeout if it needs longer.`
    this.abort(new AsgiError('ERR_ASGI_UPSTREAM_TIMEOUT', message))
  }
}

async function* prepend(first: Buffer, rest: AsyncGenerator<Buffer, void>): AsyncGenerator<Buffer, void> {
  yield first
  yield* rest
}
