import { Buffer } from 'node:buffer'
import { STATUS_CODES } from 'node:http'
import type { Readable, Writable } from 'node:stream'
import { HttpExchange } from '../../host/http-exchange.js'
import { EMPTY } from '../../protocol/bytes.js'
import { getHeader, hasBody, toRawHeaders, withoutHopByHop } from '../../protocol/headers.js'
import type { Body, HttpResponseStart, HttpSendMessage } from '../../protocol/messages.js'
import { DONE, deferred, handled, ignore } from '../../protocol/promises.js'
import type { HttpScope } from '../../protocol/scope.js'

/** The one request of a CGI program. */
export class CgiExchange extends HttpExchange {
  /** Whether the response was broken off. */
  broken = false
  private readonly openInput: () => Readable
  private readonly output: Writable
  private readonly closed = deferred()
  private input: Readable | undefined = undefined
  private flushed = DONE
  private writes = 0
  private ended = false

  /** `openInput` is called only if the app reads a body. */
  constructor(scope: HttpScope, openInput: () => Readable, output: Writable) {
    super(scope)
    this.openInput = openInput
    this.output = output.on('error', (error) => this.disconnect(error))
  }

  /** Resolves once the response has left the process, or never will. */
  async over(): Promise<void> {
    await this.closed.promise
    await this.flushed.catch(ignore)
  }

  protected pull(): void {
    if (this.input) this.input.resume()
    else if (hasBody(this.scope.headers)) this.input = this.readBody()
    else this.push({ type: 'http.request', body: EMPTY, more_body: false })
  }

  protected stopReading(): void {
    this.input?.destroy()
    this.closed.resolve()
  }

  protected write(message: HttpSendMessage): Promise<void> | undefined {
    if (message.type === 'http.response.start') return this.print(this.head(message))
    if (message.type !== 'http.response.body') return undefined
    const wait = message.body?.length && !this.state.bodyless ? this.print(message.body) : undefined
    if (this.state.phase === 'complete') {
      this.ended = true
      this.output.end()
    }
    return wait
  }

  protected cut(): void {
    this.broken = !this.ended
  }

  /** A server need not close stdin after CONTENT_LENGTH bytes (RFC 3875, 4.2). Apache passes chunked bodies with none. */
  private readBody(): Readable {
    const declared = getHeader(this.scope.headers, 'content-length')
    let remaining = Number(declared ?? Number.POSITIVE_INFINITY)
    const input = this.openInput()
    input.on('data', (chunk: Buffer) => {
      const body = chunk.subarray(0, remaining)
      remaining -= body.length
      if (!this.push({ type: 'http.request', body, more_body: remaining > 0 })) input.pause()
    })
    input.on('end', () => {
      if (declared === undefined) this.push({ type: 'http.request', body: EMPTY, more_body: false })
      else if (remaining > 0) this.disconnect()
    })
    return input.on('error', (error) => this.disconnect(error))
  }

  /** Status always comes, or the server would take a Location for a local redirect (RFC 3875, 6.2.2). */
  private head({ status, reason, header_names }: HttpResponseStart): Buffer {
    const headers = withoutHopByHop(this.state.headers).filter(([name]) => name !== 'status')
    const fields = toRawHeaders(headers, header_names).map((part, i) => (i % 2 ? `${part}\r\n` : `${part}: `))
    const phrase = reason || STATUS_CODES[status] || 'Unknown'
    return Buffer.from(`Status: ${status} ${phrase}\r\n${fields.join('')}\r\n`, 'latin1')
  }

  /** The sender waits until the bytes have left, so they need no copy. */
  private print(body: Body): Promise<void> {
    this.writes++
    this.flushed = handled(this.block())
    this.output.write(body, (error) => {
      if (error) this.disconnect(error)
      else if (--this.writes === 0) this.unblock()
    })
    return this.flushed
  }
}
