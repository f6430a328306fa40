import { Buffer } from 'node:buffer'
import { STATUS_CODES } from 'node:http'
import { HttpExchange } from '../../../host/http-exchange.js'
import { EMPTY, isBytes } from '../../../protocol/bytes.js'
import { AsgiError, ClientDisconnected, type Failure, show } from '../../../protocol/errors.js'
import { getHeader, hasBody, lowerName, withoutHopByHop } from '../../../protocol/headers.js'
import type { HttpResponseStart, HttpSendMessage } from '../../../protocol/messages.js'
import { ignore } from '../../../protocol/promises.js'
import type { Header, HttpScope } from '../../../protocol/scope.js'
import { breach, SERVER_HEADER } from '../head.js'

/** A `wsgi.input`, which here may also answer with a promise. */
export interface InputSource {
  read(size: number): unknown
}

type Head = [status: string, headers: Header[]]

const READ_BYTES = 64 * 1024
// A server stops iterating at Content-Length. The app gets this long to send its last, empty message.
const LAST_MESSAGE_MS = 1000

/** One request that a WSGI server has made of an app. */
export class WsgiExchange extends HttpExchange {
  private readonly input: InputSource | undefined
  /** How much of the input may still be read. */
  private allowance: number
  private pulling = false
  private head: Head | undefined = undefined
  private readonly queue: Uint8Array[] = []
  private finished = false
  private broken: Failure | undefined = undefined
  private released = false
  private wake: () => void = ignore

  constructor(scope: HttpScope, environ: Readonly<Record<string, unknown>>) {
    super(scope)
    this.input = environ['wsgi.input'] as InputSource | undefined
    const length = getHeader(scope.headers, 'content-length') ?? ''
    const mayHaveBody = hasBody(scope.headers) || (scope.method !== 'GET' && scope.method !== 'HEAD')
    // Reading past the length may block for ever, unless the server says that the input ends by itself.
    const open = length === '' && mayHaveBody && Boolean(environ['wsgi.input_terminated'])
    this.allowance = open ? Number.POSITIVE_INFINITY : /^\d+$/.test(length) ? Number(length) : 0
    if (open && !hasBody(scope.headers)) scope.headers.push(['transfer-encoding', 'chunked'])
  }

  /** The body for the server. The app's `send` waits until the server has taken the piece. */
  async *pieces(startResponse: (...head: Head) => unknown): AsyncGenerator<Uint8Array, void> {
    while (!this.released) {
      const { head } = this
      this.head = undefined
      if (head) startResponse(...head)
      const piece = this.queue.shift()
      if (piece) {
        if (this.queue.length === 0) this.unblock()
        yield piece
      } else if (this.finished) return
      else if (this.broken) throw this.broken.error
      else {
        await new Promise<void>((resolve) => {
          this.wake = resolve
        })
      }
    }
  }

  /** The server wants no more. Before the end of the response, that is the client leaving. */
  release(): void {
    if (this.released) return
    this.released = true
    this.wake()
    const { phase, sent, length } = this.state
    if (phase === 'body' && sent === length && this.queue.length === 0) {
      setTimeout(() => this.disconnect(), LAST_MESSAGE_MS).unref()
    } else if (phase !== 'complete' || this.reading) this.disconnect()
  }

  protected pull(): void {
    if (this.pulling) return
    this.pulling = true
    this.readInput().catch((error) => this.failRequest(error))
  }

  protected write(message: HttpSendMessage): Promise<void> | undefined {
    this.wake()
    if (message.type === 'http.response.start') this.head = headOf(message, this.state.headers)
    if (message.type !== 'http.response.body') return undefined
    const { body = '', more_body: more } = message
    this.finished = !more || this.state.bodyless
    if (this.state.bodyless) return more ? this.block() : undefined
    if (!body?.length) return undefined
    // A copy, as the server may keep the piece and the app may refill its buffer.
    this.queue.push(Buffer.from(body))
    return more ? this.block() : undefined
  }

  protected cut(cause: unknown): void {
    const problem = 'The app broke off its response, so the server must cut the connection.'
    this.breakOff(new AsgiError('ERR_ASGI_INCOMPLETE_RESPONSE', problem, { cause }))
  }

  protected stopReading(): void {}

  private breakOff(error: unknown): void {
    this.broken ??= { error }
    this.wake()
  }

  private async readInput(): Promise<void> {
    for (let wanted = true; wanted; ) {
      const body = this.allowance > 0 ? await this.readPiece() : EMPTY
      if (body.length === 0 && this.allowance > 0 && Number.isFinite(this.allowance)) {
        // Input that ends short of its length is how a WSGI server shows that the client has left.
        this.breakOff(new ClientDisconnected())
        return this.disconnect()
      }
      this.allowance = body.length === 0 ? 0 : this.allowance - body.length
      wanted = this.push({ type: 'http.request', body, more_body: this.allowance > 0 })
    }
    this.pulling = false
  }

  private async readPiece(): Promise<Uint8Array> {
    if (typeof this.input?.read !== 'function') {
      throw breach(`wsgi.input must be an object with read(size), but got ${show(this.input)}.`)
    }
    const piece = (await this.input.read(Math.min(this.allowance, READ_BYTES))) ?? EMPTY
    if (isBytes(piece)) return piece.length > this.allowance ? piece.subarray(0, this.allowance) : piece
    throw breach(`wsgi.input.read() must give a Uint8Array, but got ${show(piece)}.`)
  }
}

function headOf(
  { status, reason, header_names: names = [] }: HttpResponseStart,
  checked: readonly Header[],
): Head {
  const headers = withoutHopByHop(checked)
    .filter(([name]) => !SERVER_HEADER.test(name))
    .map(([name, value]): Header => [names.find((own) => lowerName(own) === name) ?? name, value])
  return [`${status} ${reason || STATUS_CODES[status] || 'Unknown'}`, headers]
}
