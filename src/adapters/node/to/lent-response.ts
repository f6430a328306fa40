import { Buffer } from 'node:buffer'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { byteLength } from '../../../protocol/bytes.js'
import { ClientDisconnected, codeOf } from '../../../protocol/errors.js'
import type { Body } from '../../../protocol/messages.js'
import { DONE, handled } from '../../../protocol/promises.js'
import { finishOnServer, replaceResponse, serverFinishOf, shieldFromClose } from '../internals.js'
import type { Borrower, Loan } from '../loan.js'
import { writeJoined } from './single-write.js'

// The parser hands over a body of this size with no back-pressure, and one that is never read costs little to drop.
const MAX_UPLOAD = 64 * 1024
const FRAMING =
  /\r\n(?:content-length: (\d{1,15})\r|(transfer-encoding: chunked)\r|content-length:|transfer-encoding:|trailer:)/gi

export interface LoanOwner {
  lent(loan: LentResponse): void
  answered(status: number): void
  disconnect(error?: unknown): void
}

/** The loan that each connection has out. One listener serves all its requests. */
const connections = /* @__PURE__ */ new WeakMap<Socket, { loan: LentResponse | undefined }>()

/**
 * A loan is `offered`, then `out`. It is `answered` by the borrower, or else `reclaimed` by the host, which answers on a
 * response of its own until that has `finished`. Once Node's server has the connection back, it is `returned`.
 */
type Phase = 'offered' | 'out' | 'answered' | 'reclaimed' | 'finished' | 'returned'

/** The host's side of the direct path: its `req` and `res`, while a wrapped app has them. */
export class LentResponse implements Loan {
  readonly server: Server
  readonly req: IncomingMessage
  readonly res: ServerResponse
  private readonly socket: Socket
  private readonly owner: LoanOwner
  /** As it came, whatever the app makes of `req.method`. */
  private readonly method: string
  private readonly onServerFinish: () => void
  private borrower: Borrower | undefined = undefined
  private connection: { loan: LentResponse | undefined } | undefined = undefined
  private successor: ServerResponse | undefined = undefined
  private phase: Phase = 'offered'
  private released = false

  private constructor(
    req: IncomingMessage,
    res: ServerResponse,
    owner: LoanOwner,
    onServerFinish: () => void,
  ) {
    this.req = req
    this.res = res
    this.owner = owner
    this.socket = req.socket
    this.server = (req.socket as Socket & { server: Server }).server
    this.method = req.method as string
    this.onServerFinish = onServerFinish
  }

  /** Gives nothing if the request needs more than Node's parser does, or if other code has touched it. */
  static of(req: IncomingMessage, res: ServerResponse, owner: LoanOwner): LentResponse | undefined {
    const { headers } = req
    const isSimple =
      headers.expect === undefined &&
      headers['transfer-encoding'] === undefined &&
      !(Number(headers['content-length']) > MAX_UPLOAD)
    // A pipelined response has no socket until its turn.
    if (!isSimple || res.socket === null || !isUntouched(req, res)) return undefined
    const onServerFinish = serverFinishOf(res)
    return onServerFinish && new LentResponse(req, res, owner, onServerFinish)
  }

  /** Whether the host's messages need `reclaim` first. */
  get isOut(): boolean {
    return this.phase === 'out' || this.phase === 'answered'
  }

  take(borrower: Borrower): void {
    const { socket } = this
    this.phase = 'out'
    this.borrower = borrower
    this.res.off('finish', this.onServerFinish)
    this.connection = connections.get(socket) ?? watchConnection(socket)
    this.connection.loan = this
    this.owner.lent(this)
  }

  answer(head: string, chunked: boolean, body: readonly Body[]): Promise<void> | undefined {
    const { socket } = this
    if (this.phase !== 'out' || !socket.writable) return undefined
    const status = Number(head.slice(9, 12))
    let size = 0
    for (const piece of body) size += byteLength(piece)
    if (!this.isPlain(head, status, chunked, size)) return undefined
    this.phase = 'answered'
    if (!chunked) writeJoined(socket, head, body, size, '')
    else if (size === 0) writeJoined(socket, head, body, size, '0\r\n\r\n')
    else writeJoined(socket, `${head}${size.toString(16)}\r\n`, body, size, '\r\n0\r\n\r\n')
    this.owner.answered(status)
    if (socket.writableLength === 0) return DONE
    const flushed = new Promise<void>((resolve, reject) =>
      socket.write('', (error) => (error ? reject(new ClientDisconnected()) : resolve())),
    )
    return handled(flushed)
  }

  release(): void {
    this.released = true
    if (this.phase === 'answered' || this.phase === 'finished') this.giveBack()
    if (this.phase === 'returned' && this.connection?.loan === this) this.connection.loan = undefined
  }

  /** Gives the connection to a new response, for the host's messages. */
  reclaim(): ServerResponse {
    this.phase = 'reclaimed'
    this.successor = replaceResponse(this.res, this.socket, this.method).on('finish', () => {
      this.phase = 'finished'
      // The borrower's `finish` is a tick or two behind, unless other code has answered in its place.
      if (this.released) this.release()
      else setImmediate(() => this.giveBack())
    })
    return this.successor
  }

  connectionClosed(): void {
    const { errored } = this.socket
    const code = codeOf(errored)
    shieldFromClose(this.res, this.socket)
    if (this.isOut) this.owner.disconnect(errored)
    const error = code && errored ? { code, message: errored.message } : undefined
    this.borrower?.connectionClosed({ type: 'http.disconnect', error })
  }

  private giveBack(): void {
    if (this.phase === 'returned') return
    this.phase = 'returned'
    finishOnServer(this.res, this.successor, this.socket, this.onServerFinish)
  }

  /** Whether the host would send this head as it is, and the body agrees with it. Anything else is the host's to judge. */
  private isPlain(head: string, status: number, chunked: boolean, size: number): boolean {
    if (!(status >= 200) || status === 205 || Buffer.byteLength(head) !== head.length) return false
    const bodyless = this.method === 'HEAD' || status === 204 || status === 304
    FRAMING.lastIndex = 0
    const framing = FRAMING.exec(head)
    if (!framing) return bodyless
    // The match has taken the `\r` that the next line's needs.
    FRAMING.lastIndex--
    if (status === 204 || FRAMING.test(head)) return false
    if (chunked) return framing[2] !== undefined && !bodyless
    return framing[1] !== undefined && (bodyless || Number(framing[1]) === size)
  }
}

function watchConnection(socket: Socket): { loan: LentResponse | undefined } {
  const connection: { loan: LentResponse | undefined } = { loan: undefined }
  connections.set(socket, connection)
  socket.prependListener('close', () => connection.loan?.connectionClosed())
  return connection
}

/** Middleware may reach both through `scope.platform`, and what it does there is not for the app to see. */
function isUntouched(req: IncomingMessage, res: ServerResponse): boolean {
  return (
    req.readableFlowing === null &&
    !req.readableDidRead &&
    (req.complete || req.readableLength === 0) &&
    !Object.hasOwn(req, 'emit') &&
    !Object.hasOwn(res, 'emit') &&
    !Object.hasOwn(res, 'writeHead') &&
    !Object.hasOwn(res, 'end') &&
    !res.headersSent &&
    res.getHeaderNames().length === 0
  )
}
