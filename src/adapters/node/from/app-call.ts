import { AsyncResource } from 'node:async_hooks'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Receive, Send } from '../../../protocol/app.js'
import { AsgiError, codeOf, type Failure, isDisconnect } from '../../../protocol/errors.js'
import { hasBody } from '../../../protocol/headers.js'
import type { HttpDisconnect, HttpSendMessage } from '../../../protocol/messages.js'
import { deferred, ignore } from '../../../protocol/promises.js'
import { logError } from '../../../protocol/report.js'
import { RequestReader } from '../../../protocol/request-reader.js'
import { plainResponse } from '../../../protocol/respond.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { closeResponse, type Emit, type EmitArguments, type MessageTap, releaseSocket } from '../internals.js'
import type { Borrower, Loan } from '../loan.js'
import { borrow, takeOver } from './direct-path.js'
import type { MessageFactory } from './message-factory.js'
import { awaitsLateReader, type FeedOwner, ReqFeed } from './req-feed.js'
import { completeRequest, describeRequest, nameVersion } from './req-fields.js'
import { emitIn, type InTrace, isTraced, nameMount, traceOf } from './request-context.js'
import { type RelayOwner, ResRelay } from './res-relay.js'
import { isStreamEvent, RequestSocket, type SocketOwner } from './socket/request-socket.js'
import type { SocketWatcher } from './socket/scope-socket.js'

// What streams raise when the connection under them goes away.
const BROKEN_STREAM =
  /^(?:ECONNRESET|ECONNABORTED|EPIPE|ABORT_ERR|ERR_STREAM_(?:PREMATURE_CLOSE|DESTROYED|UNABLE_TO_PIPE))$/
// A handler may wait for ever on a connection that has broken, as for `drain`.
const ABANDON_MS = 1000

// Node's default. A server that has kept it leaves slow uploads to the host, which sets no limit.
const REQUEST_TIMEOUT = 300_000

const coded = (message: string, code: string): Error => Object.assign(new Error(message), { code })

/**
 * A call is `answering` until `res` has closed. It is then `closing`, while the last messages leave, the upload ends
 * and the handlers return, and at last `settled`, when the host has been given the outcome.
 */
type Phase = 'answering' | 'closing' | 'settled'

/**
 * The request's connection is `open`, and `ending` once the app has called `socket.end()`. From either it may be cut,
 * by the client, by the app, or by the bridge after a failure. The first cut counts.
 */
type Connection = 'open' | 'ending' | Cut
type Cut = 'cut by client' | 'cut by app' | 'cut by bridge'

/** One request to a `(req, res)` app. It does what Node's server does around the two objects. */
export class AppCall implements MessageTap, SocketOwner, RelayOwner, FeedOwner, Borrower {
  readonly socket: RequestSocket
  readonly req: IncomingMessage
  readonly res: ServerResponse
  readonly output: ResRelay
  /** Set on the direct path, where `req` and `res` are the host's own. */
  readonly loan: Loan | undefined
  /** Whether `res` has emitted `finish`, which a response that is cut never does. */
  responded = false
  private readonly scope: HttpScope
  private readonly receive: Receive
  private readonly send: Send
  private readonly watcher: SocketWatcher | undefined
  private readonly inTrace: InTrace | undefined
  private readonly outcome = deferred()
  private reader: RequestReader | undefined = undefined
  private feed: ReqFeed | undefined = undefined
  private failure: Failure | undefined = undefined
  /** Handlers, and a cut, that have yet to finish. */
  private busy = 0
  private phase: Phase = 'answering'
  private connection: Connection = 'open'

  constructor(
    scope: HttpScope,
    receive: Receive,
    send: Send,
    factory: MessageFactory,
    server: Server,
    watcher: SocketWatcher | undefined,
  ) {
    this.scope = scope
    this.receive = receive
    this.send = send
    this.watcher = watcher
    this.socket = new RequestSocket(scope, server, this)
    this.output = new ResRelay(scope, send, this)
    this.loan = borrow(scope, receive, send, factory)
    if (this.loan) {
      this.req = this.loan.req
      this.res = this.loan.res
      takeOver(this.loan, scope, this.socket, this)
    } else {
      this.req = factory.request(this.socket, this)
      describeRequest(this.req, scope)
      this.res = factory.response(this.req, this)
      nameVersion(this.req, scope)
    }
    const traced = isTraced(scope)
    this.inTrace = traced && !this.loan ? traceOf(scope) : undefined
    if (traced) nameMount(this.req, scope)
    if (server.timeout) this.socket.setTimeout(server.timeout)
  }

  get uploading(): boolean {
    return this.feed?.running === true
  }

  private get isCut(): boolean {
    return this.connection !== 'open' && this.connection !== 'ending'
  }

  /** Calls the app, and settles when it is done. With `onDemand` the body is not read until the app asks for it. */
  run(dispatch: (call: AppCall) => void, onDemand: boolean): Promise<void> {
    if (hasBody(this.scope.headers) && !this.req.complete) {
      this.feed = new ReqFeed(this.loan ? undefined : this.openReader(), this)
      if (!onDemand) this.feed.demand()
      const limit = this.socket.server?.requestTimeout
      if (limit && limit !== REQUEST_TIMEOUT) this.feed.limit(limit, () => this.tooSlow())
    }
    // A context of its own, which a host that lends has made, so that a store that the app enters stays with this request.
    if (this.loan) this.enter(dispatch)
    else new AsyncResource('ASGI_REQUEST').runInAsyncScope(this.enter, this, dispatch)
    return this.outcome.promise
  }

  /** Follows what a handler has returned, so that a rejection fails this request alone. */
  track(result: unknown): void {
    if (typeof (result as Promise<unknown> | undefined)?.then !== 'function') return
    this.busy++
    Promise.resolve(result)
      .catch((error) => this.fail(error))
      .then(() => this.unbusy())
  }

  fail(error: unknown): void {
    if (
      this.connection === 'cut by client' &&
      (BROKEN_STREAM.test(codeOf(error) ?? '') || error === this.socket.errored)
    )
      return
    if (this.phase === 'settled' && !this.failure) logError(error, this.scope)
    this.failure ??= { error }
    if (this.res.writableEnded || this.isCut) return
    this.output.start()
    this.end('cut by bridge')
  }

  demand(): void {
    if (this.phase !== 'settled') this.feed?.demand()
  }

  relay(target: object, emit: Emit, args: EmitArguments): boolean {
    const event = args[0]
    if (event === 'finish' && target === this.res) this.finished()
    else if (event === 'close' && target === this.socket) this.socketClosed()
    try {
      if (event === 'timeout' && target === this.socket) this.timedOut()
      return this.inTrace ? emitIn(this.inTrace, target, emit, args) : emit.apply(target, args)
    } catch (error) {
      if (!isStreamEvent(event)) throw error
      this.fail(error)
      return true
    } finally {
      if (event === 'close' && target === this.res) this.responseClosed()
      else if (event === 'close' && target === this.req) this.feed?.stop()
    }
  }

  uncorked(): void {
    this.output.schedule()
  }

  socketEnded(): void {
    if (!this.isCut) this.connection = 'ending'
    this.output.schedule()
  }

  socketDestroyed(error: Error | null): void {
    if (this.phase !== 'answering') return
    if (!this.isCut) this.connection = 'cut by app'
    if (this.connection === 'cut by app' && !this.output.complete) {
      const problem =
        'The app destroyed its socket before the response was complete, so the connection was cut.'
      this.failure ??= { error: error ?? new AsgiError('ERR_ASGI_SOCKET_DESTROYED', problem) }
    }
    // What the app has written leaves first, unless the client has stalled or, as in Node, the socket is corked.
    const flushing =
      this.connection === 'cut by bridge' || (this.connection === 'cut by app' && !this.socket.writableCorked)
    if (flushing) this.output.flush()
    this.busy++
    if (flushing && !this.output.idle) setTimeout(() => this.cut(error), 0)
    else this.cut(error)
  }

  sendFailed(error: unknown): void {
    if (isDisconnect(error)) this.end('cut by client')
    else {
      this.failure ??= { error }
      this.output.stop(error as Error)
      this.end('cut by bridge')
    }
  }

  received(bytes: number): void {
    this.socket.touch(bytes, 0)
  }

  feedStopped(failure?: Failure): void {
    if (failure && !isDisconnect(failure.error)) this.fail(failure.error)
    else this.watch()
    this.giveBack()
    this.conclude()
  }

  connectionClosed(message: HttpDisconnect): void {
    this.disconnected(message)
    this.feed?.stop()
  }

  relayIdle(): void {
    if (this.connection === 'ending') this.socket.destroy()
    this.conclude()
  }

  private enter(dispatch: (call: AppCall) => void): void {
    try {
      this.watcher?.opened(this.socket)
      dispatch(this)
    } catch (error) {
      this.fail(error)
    }
    if (this.feed) this.feed.keepContext()
    else if (!this.loan) {
      completeRequest(this.req)
      this.watch()
    }
  }

  private giveBack(): void {
    if ((this.responded || this.phase !== 'answering') && !this.uploading) this.loan?.release()
  }

  /** Listens for the client leaving. While the body is still coming, the feed hears that, as Node's parser would. */
  private watch(): void {
    if (!this.output.complete && !this.loan) this.openReader().watch()
  }

  private openReader(): RequestReader {
    this.reader ??= new RequestReader(this.receive, (message) => this.disconnected(message))
    return this.reader
  }

  private disconnected({ error }: HttpDisconnect): void {
    // After the last message it is the normal end, and a send that fails says so itself.
    if (this.output.complete || this.isCut) return
    if (error) this.end('cut by client', coded(error.message, error.code))
    else if (this.uploading) this.end('cut by client', coded('Parse Error', 'HPE_INVALID_EOF_STATE'))
    else {
      this.socket.emit('end')
      this.end('cut by client')
    }
  }

  private end(cut: Cut, error?: Error): void {
    if (!this.isCut) this.connection = cut
    this.socket.destroy(error)
  }

  private cut(error: Error | null): void {
    const unfinished = !this.output.complete || !this.output.idle
    this.output.stop(error ?? coded('Cannot call write after a stream was destroyed', 'ERR_STREAM_DESTROYED'))
    // Without the extension, the error that this call ends with makes the host cut the response.
    if (this.connection === 'cut by app' && unfinished && this.scope.extensions?.['http.response.abort']) {
      this.send({ type: 'http.response.abort' }).catch(ignore)
    }
    this.unbusy()
  }

  private unbusy(): void {
    this.busy--
    this.conclude()
  }

  private finished(): void {
    if (this.responded) return
    this.responded = true
    releaseSocket(this.req, this.res, this.socket, this.loan ? 1 : 0)
    process.nextTick(closeResponse, this.res)
    this.giveBack()
  }

  private timedOut(): void {
    const { req, res, socket } = this
    const heard = [
      !req.complete && req.emit('timeout', socket),
      !this.responded && res.emit('timeout', socket),
      socket.server?.emit('timeout', socket),
    ]
    if (heard.includes(true)) return
    const problem = `The socket's timeout of ${socket.timeout} ms ran out with no listener, so the connection was cut.`
    if (!this.output.complete) this.failure ??= { error: new AsgiError('ERR_ASGI_SOCKET_DESTROYED', problem) }
    socket.destroy()
  }

  private tooSlow(): void {
    const messages: HttpSendMessage[] = this.res.headersSent
      ? [{ type: 'http.response.abort' }]
      : plainResponse(408, { headers: [['connection', 'close']] })
    for (const message of messages) this.send(message).catch(ignore)
    this.end('cut by client', coded('Request timeout', 'ERR_HTTP_REQUEST_TIMEOUT'))
  }

  private socketClosed(): void {
    const keepsBody = this.connection === 'cut by client' && awaitsLateReader(this.req)
    if ((!this.responded || !this.req.complete) && !keepsBody)
      this.req.destroy(coded('aborted', 'ECONNRESET'))
    closeResponse(this.res)
    if (this.busy > 0 && !this.responded) setTimeout(() => this.settle(), ABANDON_MS)
    this.conclude()
  }

  private responseClosed(): void {
    if (this.phase === 'answering') this.phase = 'closing'
    this.feed?.linger()
    this.giveBack()
    this.conclude()
  }

  private conclude(): void {
    const { socket } = this
    if (this.phase !== 'closing' || !this.output.idle || (this.uploading && !socket.destroyed)) return
    if (this.busy === 0) this.settle()
    // The socket stands for this request alone, so whoever waits for it to close must not wait for ever.
    if (!this.req.complete || socket.timeout || socket.listenerCount('close') > 0) socket.destroy()
    else if (this.busy === 0 && !socket.destroyed) socket.release(this.scope)
  }

  private settle(): void {
    if (this.phase !== 'settled') this.watcher?.closed(this.socket)
    this.phase = 'settled'
    if (this.failure) this.outcome.reject(this.failure.error)
    else this.outcome.resolve()
  }
}
