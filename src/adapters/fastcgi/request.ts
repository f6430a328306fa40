import type { Buffer } from 'node:buffer'
import { AsgiError, codeOf, show } from '../../protocol/errors.js'
import { type Deferred, DONE, deferred } from '../../protocol/promises.js'
import type { Launch, Responder } from '../gateway/responder.js'
import { type Address, Connection, type Receiver } from './connection.js'
import { type Piece, requestRecords, STDERR, STDOUT, stdinHeader } from './records.js'

/** A request's place among the kept connections. */
export interface Lease {
  /** An open connection that has carried other requests. */
  reused: Connection | undefined
  /** Whether the server is asked to leave the connection open. */
  keep: boolean
  /** Called once, with the connection if it can carry another request. */
  release(connection: Connection | undefined): void
}

// The protocol statuses of END_REQUEST (FastCGI 1.0, 5.5).
const COMPLETE = 0
const OVERLOADED = 2

const READ_AHEAD_BYTES = 64 * 1024

const ADVICE: Record<string, string> = {
  ECONNREFUSED: 'Check that it is running, and listens there',
  ENOENT: 'Check that it is running, and listens there',
  EACCES: "Give this user access to the socket (php-fpm's listen.owner and listen.mode)",
}

/** `sent` until a record comes, `answering` until the server closes stdout, and `closing` until END_REQUEST. */
type Phase = 'sent' | 'answering' | 'closing' | 'ended'

/** One request to a FastCGI server. Only closing its connection stops it, as PHP ignores ABORT_REQUEST. */
export class FastCgiRequest implements Responder, Receiver {
  readonly ending = 'the FastCGI server ended the request'
  private readonly address: Address
  private readonly launch: Launch
  private readonly lease: Lease | undefined
  private readonly output: Buffer[] = []
  private connection: Connection
  private id = 0
  private phase: Phase = 'sent'
  private buffered = 0
  private hasOutput = false
  private failure: AsgiError | undefined = undefined
  private change: Deferred | undefined = undefined

  constructor(address: Address, launch: Launch, lease?: Lease) {
    this.address = address
    this.launch = launch
    this.lease = lease
    this.connection = lease?.reused ?? new Connection(address)
    this.begin()
  }

  get exhausted(): boolean {
    return this.output.length === 0 && !this.mayPrint && !this.failure
  }

  async read(): Promise<Buffer | undefined> {
    while (this.output.length === 0 && this.mayPrint) {
      this.connection.resume()
      await this.changed()
    }
    const chunk = this.output.shift()
    if (!chunk && this.failure) throw this.failure
    this.buffered -= chunk?.length ?? 0
    return chunk
  }

  write(chunk: Uint8Array): Promise<void> {
    return this.phase === 'ended' ? DONE : this.connection.sendBody(this.id, chunk)
  }

  endInput(): void {
    if (this.phase !== 'ended') this.connection.send(stdinHeader(this.id, 0))
  }

  async finished(): Promise<void> {
    while (this.phase !== 'ended') {
      this.connection.resume()
      await this.changed()
    }
  }

  stop(): Promise<void> {
    if (this.phase !== 'ended') this.end(new Error('the request was stopped'))
    return DONE
  }

  onPiece({ type, content }: Piece): void {
    if (this.phase === 'sent') this.phase = 'answering'
    if (type === STDERR) this.launch.stderr.write(content)
    else if (type === STDOUT) this.onStdout(content)
    else this.end(refusal(content[4]), this.lease?.keep)
  }

  onClose(cause: Error | undefined): void {
    // The server may have closed a kept connection just as this request set out. Only one that is safe to repeat is here.
    if (this.phase === 'sent' && this.connection === this.lease?.reused) {
      this.connection = new Connection(this.address)
      this.begin()
    } else if (this.phase === 'closing') this.end(undefined)
    else
      this.end(
        cause ?? new Error('it closed the connection before the end of the request. Its own log may say why'),
      )
  }

  private get mayPrint(): boolean {
    return this.phase === 'sent' || this.phase === 'answering'
  }

  private begin(): void {
    const { variables, hasBody } = this.launch
    this.id = this.connection.begin(this)
    this.connection.send(requestRecords({ id: this.id, variables, hasBody, keep: this.lease?.keep ?? false }))
  }

  /** An empty record closes stdout. PHP sends none, and a server that has printed nothing says why in END_REQUEST. */
  private onStdout(content: Buffer): void {
    if (!this.mayPrint) return
    if (content.length > 0) {
      this.hasOutput = true
      this.output.push(content)
      this.buffered += content.length
      if (this.buffered >= READ_AHEAD_BYTES) this.connection.pause()
    } else if (this.hasOutput) this.phase = 'closing'
    this.wake()
  }

  private end(cause: Error | undefined, keep = false): void {
    const kept = keep && !cause
    this.phase = 'ended'
    if (cause) this.failure = failure(this.address.text, cause)
    if (kept) this.connection.detach()
    else this.connection.close()
    this.launch.stderr.end()
    this.lease?.release(kept ? this.connection : undefined)
    this.wake()
  }

  private changed(): Promise<void> {
    this.change ??= deferred()
    return this.change.promise
  }

  private wake(): void {
    this.change?.resolve()
    this.change = undefined
  }
}

function refusal(status: number | undefined): Error | undefined {
  if (status === COMPLETE) return undefined
  if (status === OVERLOADED) return Object.assign(new Error('it is overloaded'), { code: 'EAGAIN' })
  return new Error(`it refused the request with protocol status ${status}`)
}

function failure(address: string, cause: Error): AsgiError {
  const server = `The FastCGI server at ${show(address)}`
  const code = codeOf(cause) ?? ''
  // A unix socket whose backlog is full refuses with EAGAIN.
  if (code === 'EAGAIN') {
    const message = `${server} is overloaded. Give it more workers or a longer backlog.`
    return new AsgiError('ERR_ASGI_CGI_BUSY', message, { cause })
  }
  const why = [cause.message || code, ADVICE[code]].filter(Boolean).join('. ')
  return new AsgiError('ERR_ASGI_UPSTREAM', `${server} failed: ${why}.`, { cause })
}
