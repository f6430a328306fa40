import type { IncomingMessage, ServerResponse } from 'node:http'
import { withFileBody } from '../../../files/file-body.js'
import { HttpExchange } from '../../../host/http-exchange.js'
import type { Receive, Send } from '../../../protocol/app.js'
import { EMPTY } from '../../../protocol/bytes.js'
import { AsgiError, ClientDisconnected, type Failure } from '../../../protocol/errors.js'
import { getHeader, hasBody } from '../../../protocol/headers.js'
import type { Body, HttpResponseStart, HttpSendMessage } from '../../../protocol/messages.js'
import type { FileSlice } from '../../../protocol/pathsend.js'
import { ignore } from '../../../protocol/promises.js'
import { plainResponse } from '../../../protocol/respond.js'
import type { Extensions, HttpScope } from '../../../protocol/scope.js'
import { endUnheardAtFinish, ON_NODE } from '../internals.js'
import { type Lender, type Loan, NodePlatform } from '../loan.js'
import { LentResponse, type LoanOwner } from './lent-response.js'
import { arrivedRest, discardUpload, isConsumed, onAbortOfWhole, savedBody, Upload } from './request-body.js'
import { asHttp2 } from './request-scope.js'
import { ResponseWriter } from './response-writer.js'
import { whenClosed } from './socket-close.js'

export const HTTP_EXTENSIONS: Extensions = /* @__PURE__ */ Object.freeze({
  'http.response.trailers': {},
  'http.response.pathsend': { ranges: true },
  'http.response.early_hint': {},
  'http.response.abort': {},
})

/** One request on a Node server. */
export class NodeHttpExchange extends HttpExchange implements Lender, LoanOwner {
  private req: IncomingMessage
  private res: ServerResponse
  private writer: ResponseWriter
  private readonly fallThrough: (() => void) | undefined
  private readonly exclusive: boolean
  private readonly hasBody: boolean
  /** Whether other code answers the request, so that `req` and `res` are not ours to touch. */
  private yielded = false
  private loan: LentResponse | undefined = undefined
  private trace: { status?: number } | undefined = undefined
  private hearsDrain = false
  private upload: Upload | undefined = undefined
  private unwatchSocket: (() => void) | undefined = undefined
  /** A path send under way, and the messages that wait behind it. */
  private transfer: Promise<void> | undefined = undefined

  /**
   * `exclusive` says that no outer app has the request. `fallThrough` is called in place of a 404 whose request body is
   * unread.
   */
  constructor(
    scope: HttpScope,
    req: IncomingMessage,
    res: ServerResponse,
    exclusive = false,
    fallThrough?: () => void,
  ) {
    super(scope)
    this.req = req
    this.res = res
    this.exclusive = exclusive && ON_NODE && !asHttp2(req)
    this.hasBody = hasBody(scope.headers)
    this.fallThrough = fallThrough
    this.writer = new ResponseWriter(req, res, scope, this.state, (error) => this.abandon(error))
    if (req.socket.destroyed) this.disconnect(req.socket.errored)
    else res.on('close', () => this.loan ?? this.closed())
    if (this.exclusive) NodePlatform.setLender(scope.platform as NodePlatform, this)
    // A pipelined response has no socket until its turn, and does not hear of it closing.
    if (res.socket === null && !this.gone) this.watchSocket()
    const stream = this.hasBody ? asHttp2(req)?.stream : undefined
    if (stream) onAbortOfWhole(stream, () => this.takeRest())
  }

  override drain(): void {
    if ((this.loan?.isOut || !this.yielded) && !this.res.headersSent) this.res.shouldKeepAlive = false
  }

  offer(receive: Receive, send: Send): Loan | undefined {
    const used = this.state.phase !== 'head' || this.upload || this.requestEnded || this.waiting || this.gone
    if (used || receive !== this.ownReceive || send !== this.ownSend) return undefined
    return LentResponse.of(this.req, this.res, this)
  }

  noteStatus(send: Send, trace: { status?: number }): boolean {
    if (send === this.ownSend) this.trace = trace
    return send === this.ownSend
  }

  lent(loan: LentResponse): void {
    this.loan = loan
    this.yielded = true
    this.requestEnded = true
  }

  answered(status: number): void {
    if (this.trace) this.trace.status = status
    this.state.phase = 'complete'
    this.close()
  }

  override conclude(failure: Failure | undefined): Failure | undefined {
    // What follows is said in the app's place.
    this.trace = undefined
    if (this.state.phase === 'head' && !this.gone) this.reclaim()
    if (this.state.phase === 'head' && this.res.headersSent) {
      // Other code has answered, as an app may through `scope.platform.res`.
      this.yielded = true
      this.disconnect()
    }
    return super.conclude(failure)
  }

  protected override afterWrites(end: (failure?: Failure) => void, failure: Failure | undefined): void {
    if (this.transfer) this.transfer.catch(ignore).then(() => end(failure))
    else end(failure)
  }

  protected pull(): void {
    const { req } = this
    if (this.upload) this.upload.resume()
    else if (!this.hasBody) this.push({ type: 'http.request', body: EMPTY, more_body: false })
    else if (isConsumed(req)) this.pushSavedBody()
    else {
      this.writer.writeContinue()
      const length = Number(getHeader(this.scope.headers, 'content-length'))
      this.upload = new Upload(req, length, this.exclusive, (message) => this.push(message))
    }
  }

  protected override keepsRequest(): boolean {
    if (!this.hasBody || (this.req.complete && !asHttp2(this.req))) this.takeRest()
    return this.requestEnded
  }

  protected stopReading(): void {
    this.upload?.stop()
    if (this.res.writableFinished || this.gone) this.unwatchSocket?.()
    if (this.yielded || this.gone || this.loan) return
    if (this.hasBody && !this.requestEnded) discardUpload(this.req)
    else if (this.exclusive) endUnheardAtFinish(this.req)
  }

  protected write(message: HttpSendMessage): Promise<void> | undefined {
    this.reclaim()
    if (this.yielded) return undefined
    const complete = this.state.phase === 'complete'
    switch (message.type) {
      case 'http.response.start':
        return this.start(message)
      case 'http.response.body':
        return complete ? this.end(message.body ?? '') : this.writeBody(message.body ?? '')
      case 'http.response.trailers': {
        const finish = (): Promise<void> | undefined => {
          this.writer.spellTrailers(message.header_names)
          return complete ? this.end('') : undefined
        }
        if (!this.transfer) return finish()
        this.transfer = this.transfer.then(finish)
        return this.transfer
      }
      case 'http.response.pathsend':
        this.transfer = this.sendFile(this.state.file as FileSlice, complete)
        return this.transfer
      case 'http.response.early_hint':
        this.writer.writeEarlyHint(message.links)
        return undefined
      default:
        return undefined
    }
  }

  protected cut(): void {
    this.reclaim()
    if (this.yielded) return
    if (this.transfer && !this.writer.started) this.replaceWith500()
    else this.writer.cut()
  }

  private start(message: HttpResponseStart): undefined {
    if (this.res.headersSent) {
      this.yielded = true
      throw new AsgiError(
        'ERR_ASGI_HEADERS_SENT',
        'Other code has already answered this request through res. Send nothing and return, to leave it at that.',
      )
    }
    if (this.fallThrough && message.status === 404 && !this.upload) {
      this.yielded = true
      // Outside the app's `send`, so that what the outer app throws is not taken for ours.
      process.nextTick(this.fallThrough)
    } else this.writer.hold(message)
    if (this.trace) this.trace.status = message.status
    return undefined
  }

  /** Takes the connection back from a wrapped app that has the request, to send messages on it. */
  private reclaim(): void {
    if (!this.loan?.isOut) return
    const res = this.loan.reclaim().on('close', () => this.closed())
    const { req } = res
    this.req = req
    this.res = res
    this.writer = new ResponseWriter(req, res, this.scope, this.state, (error) => this.abandon(error))
    this.yielded = false
    Object.assign(this.scope.platform as NodePlatform, { req, res })
  }

  private writeBody(body: Body): Promise<void> | undefined {
    if (this.writer.write(body)) return undefined
    // One listener for the whole response: `compression` moves it to its own stream, where `off` cannot reach it.
    if (!this.hearsDrain) this.res.on('drain', () => this.unblock())
    this.hearsDrain = true
    return this.block()
  }

  private end(body: Body): Promise<void> | undefined {
    return this.writer.end(body) ? undefined : this.block()
  }

  private async sendFile(slice: FileSlice, complete: boolean): Promise<void> {
    // The head waits for the file, so that one that does not open can still be answered with a 500.
    const resume = this.writer.suspendHead()
    try {
      await withFileBody(slice, async (file) => {
        if (this.gone) throw new ClientDisconnected()
        this.state.count(file.size, true)
        resume()
        this.writer.open(file.size)
        if (this.state.bodyless) return
        for await (const chunk of file.chunks()) {
          if (this.gone) throw new ClientDisconnected()
          await this.writeBody(chunk)
        }
      })
      if (complete && !this.gone) await this.end('')
    } catch (error) {
      this.abandon(error)
      throw error
    }
  }

  private replaceWith500(): void {
    const [{ headers = [] }, { body }] = plainResponse(500)
    this.res.writeHead(500, Object.fromEntries(headers)).end(body)
  }

  /** Takes what is left of a request that has arrived whole, as Node is about to drop it. */
  private takeRest(): void {
    if (this.yielded || this.requestEnded || !this.reading) return
    if (!this.hasBody || (!this.upload && isConsumed(this.req))) this.pull()
    else {
      this.upload?.stop()
      this.push(arrivedRest(this.req))
    }
  }

  private pushSavedBody(): void {
    try {
      this.push({ type: 'http.request', body: savedBody(this.req), more_body: false })
    } catch (error) {
      this.failRequest(error)
    }
  }

  private watchSocket(): void {
    const { socket } = this.req
    this.unwatchSocket = whenClosed(socket, () => {
      // An upload that has arrived whole can still be read behind its response.
      if (!(this.res.writableFinished && this.req.complete)) this.disconnect(socket.errored)
    })
  }

  private closed(): void {
    const { socket } = this.req
    const stream = asHttp2(this.req)?.stream
    this.unwatchSocket?.()
    if (!this.res.writableEnded || (stream ? stream.rstCode : socket.destroyed)) {
      this.writer.dropHead()
      this.disconnect(socket.errored)
      return
    }
    this.unblock()
    // The app reads on after its response, and from here only the socket tells if the client leaves.
    if (this.reading && !this.yielded) {
      if (stream || !this.writer.started) this.disconnect()
      else this.watchSocket()
    }
  }
}
