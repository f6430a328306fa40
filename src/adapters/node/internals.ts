/**
 * Every use of a private field of `node:http`. Node 20 to 26, Bun, Deno and workerd all have them.
 *
 * A wrapped app gets a real `IncomingMessage` and `ServerResponse`, and all their public methods are Node's own. Only
 * the lowest layer, where bytes would meet the socket, is replaced. Express swaps prototypes, so the replacements are
 * properties of each object.
 */
import { AsyncLocalStorage } from 'node:async_hooks'
import { EventEmitter } from 'node:events'
import { IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Base } from './constructor-with.js'

/** Other runtimes have the same fields, but their servers work in other ways. */
export const ON_NODE: boolean = !('Bun' in globalThis || 'Deno' in globalThis)

/** Before Node 24, all requests of a connection run in one context, where a store that an app enters would stay. */
export const SHARES_CONTEXT: boolean = '_propagate' in AsyncLocalStorage.prototype

export type WriteCallback = (error?: Error | null) => void

/** Gets what a response would put on the wire, less its chunk framing. */
export interface OutputTap {
  /** The head is final, though it leaves only with the first write. */
  stored(head: string, chunked: boolean): void
  write(data: string | Uint8Array, encoding?: BufferEncoding | null, callback?: WriteCallback | null): boolean
  /** A 1xx response. */
  interim(head: string, callback?: WriteCallback): void
  end(): void
}

/** Stands where Node's server would, around one `req` and `res`. */
export interface MessageTap {
  readonly output: OutputTap
  /** `req` wants more of its body. */
  demand(): void
  /** An async listener has rejected. */
  fail(error: unknown): void
  /** Called in place of `emit`. `emit` is the one that the object would have had. */
  relay(target: object, emit: Emit, args: EmitArguments): boolean
}

export type EmitArguments = [event: string | symbol, ...values: unknown[]]
export type Emit = (...args: EmitArguments) => boolean

interface RequestInternals {
  asgiTap: MessageTap
  emit: Emit
  _read(): void
  _consuming: boolean
  _dumped: boolean
  _eventsCount: number
  _readableState: Record<
    'readingMore' | 'ended' | 'endEmitted' | 'destroyed' | 'closed' | 'closeEmitted',
    boolean
  >
  _addHeaderLines(raw: string[], count: number): void
  _dump(): void
}

interface ResponseInternals {
  asgiTap: MessageTap
  emit: Emit
  socket: Duplex | null
  outputSize: number
  chunkedEncoding: boolean
  destroyed: boolean
  _header: string
  _headerSent: boolean
  _trailer: string
  _closed: boolean
  _removedConnection: boolean
  _last: boolean
  _keepAliveTimeout: number
  _expect_continue: boolean
  _sent100: boolean
  _storeHeader(statusLine: string, headers: unknown): void
  _send: OutputTap['write']
  _writeRaw(data: string, encoding: string, callback?: WriteCallback): boolean
  _finish(): void
  _flush(): void
  _flushOutput(): boolean
}

type SocketInternals = Duplex & { _httpMessage?: object | null; parser?: { incoming: unknown } | null }

const inReq = (req: object): RequestInternals => req as RequestInternals
const inRes = (res: object): ResponseInternals => res as ResponseInternals

function emitOnRequest(this: RequestInternals, ...args: EmitArguments): boolean {
  return this.asgiTap.relay(this, inReq(IncomingMessage.prototype).emit, args)
}

function read(this: RequestInternals): void {
  if (!this._consuming) {
    this._readableState.readingMore = false
    this._consuming = true
  }
  this.asgiTap.demand()
}

function emitOnResponse(this: ResponseInternals, ...args: EmitArguments): boolean {
  return this.asgiTap.relay(this, inRes(ServerResponse.prototype).emit, args)
}

function storeHeader(this: ResponseInternals, statusLine: string, headers: unknown): void {
  inRes(ServerResponse.prototype)._storeHeader.call(this, statusLine, headers)
  this.asgiTap.output.stored(this._header, this.chunkedEncoding)
  // The host frames the body.
  this.chunkedEncoding = false
}

function send(
  this: ResponseInternals,
  ...[data, encoding, callback]: Parameters<OutputTap['write']>
): boolean {
  this._headerSent = true
  return this.asgiTap.output.write(data, encoding, callback)
}

function writeRaw(
  this: ResponseInternals,
  data: string,
  _encoding: string,
  callback?: WriteCallback,
): boolean {
  this.asgiTap.output.interim(data, callback)
  return true
}

function finish(this: ResponseInternals): void {
  this.asgiTap.output.end()
  this.emit('prefinish')
}

function flushOutput(): boolean {
  return true
}

function onRejection(this: { asgiTap: MessageTap }, error: unknown): void {
  this.asgiTap.fail(error)
}

const CAPTURE = /* @__PURE__ */ privateKey(EventEmitter.prototype, 'kCapture')

/** The `captureRejections` option, which these classes do not pass on to `EventEmitter`. */
function captureRejections(emitter: object): void {
  const fields = emitter as Record<symbol, unknown>
  if (CAPTURE) fields[CAPTURE] = true
  fields[EventEmitter.captureRejectionSymbol] = onRejection
}

/** One of Node's private symbols, found on an object that has it. */
function privateKey(owner: object | undefined, name: string): symbol | undefined {
  return owner && Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === name)
}

function privateValue(owner: object | undefined, name: string): unknown {
  const key = privateKey(owner, name)
  return key && (owner as Record<symbol, unknown>)[key]
}

/** The classes that a server makes its `req` and `res` from. */
export function messageClassesOf(server: Server): [request: Base, response: Base] {
  return [
    (privateValue(server, 'IncomingMessage') as Base | undefined) ?? IncomingMessage,
    (privateValue(server, 'ServerResponse') as Base | undefined) ?? ServerResponse,
  ]
}

/** Changes them, and returns whether that can be done. */
export function setMessageClasses(server: Server, request: unknown, response: unknown): boolean {
  const [requestKey, responseKey] = [
    privateKey(server, 'IncomingMessage'),
    privateKey(server, 'ServerResponse'),
  ]
  if (!requestKey || !responseKey) return false
  Object.assign(server, { [requestKey]: request, [responseKey]: response })
  return true
}

/** What a server with `uniqueHeaders` puts on each `res`. */
export function uniqueHeadersOf(server: Server): object | undefined {
  const key = privateKey(server, 'kUniqueHeaders')
  const names = privateValue(server, 'kUniqueHeaders')
  return key && names ? { [key]: names } : undefined
}

export function tapRequest(message: IncomingMessage, tap: MessageTap): void {
  const req = inReq(message)
  req.asgiTap = tap
  req.emit = emitOnRequest
  req._read = read
  captureRejections(req)
}

/** `socket` takes the place of the connection. Unless the response is `lent`, the host adds the Connection header. */
export function tapResponse(
  message: ServerResponse,
  socket: SocketInternals,
  tap: MessageTap,
  lent: boolean,
): void {
  const res = inRes(message)
  res.asgiTap = tap
  res.emit = emitOnResponse
  res._storeHeader = storeHeader
  res._send = send
  res._writeRaw = writeRaw
  res._finish = finish
  res._flushOutput = flushOutput
  captureRejections(res)
  res._removedConnection = !lent
  // `assignSocket` would do this, but workerd has none.
  socket._httpMessage = res
  res.socket = socket
}

/** The call that a wrapped `req` belongs to. */
export function tapOf(req: IncomingMessage): MessageTap {
  return inReq(req).asgiTap
}

/** Gives a request its headers, or its trailers once it is complete. Node's own rules join the repeats. */
export function addHeaderLines(req: IncomingMessage, raw: string[]): void {
  inReq(req)._addHeaderLines(raw, raw.length)
}

/** Replaces the headers of a request that Node has parsed. */
export function replaceHeaderLines(req: IncomingMessage, raw: string[]): void {
  const { complete } = req
  Object.assign(req, { headers: null, headersDistinct: null, complete: false })
  addHeaderLines(req, raw)
  req.complete = complete
}

/** Sets the count behind `res.writableLength` and `res.writableFinished`. */
export function setPendingLength(res: ServerResponse, length: number): void {
  inRes(res).outputSize = length
}

/** Emits `drain` if a write has returned false since the last one, and clears `writableNeedDrain`. */
export function emitDrain(res: ServerResponse): void {
  if (!res.writableEnded) inRes(res)._flush()
}

/** The lines that `addTrailers` has stored. */
export function trailerLines(res: ServerResponse): string {
  return inRes(res)._trailer
}

// Where there is a `req.signal`, this keeps a socket that closes after the response from aborting it.
const detachSignal = /* @__PURE__ */ privateValue(IncomingMessage.prototype, 'kDetachAbortSignal') as
  | (() => void)
  | undefined

/** What Node's server does on `finish`: it drops a body that nobody reads, and takes the socket back. */
export function releaseSocket(
  req: IncomingMessage,
  res: ServerResponse,
  socket: SocketInternals,
  hostListeners: number,
): void {
  detachSignal?.call(req)
  // Beside the host's, a listener on `res` could still add one to `req` in time.
  const unwatched = res.listenerCount('finish') === 0 && res.listenerCount('close') <= hostListeners
  const ended = unwatched && req.complete && req.readableLength === 0 && ON_NODE && endUnheard(req)
  if (!ended && !inReq(req)._consuming) inReq(req)._dump()
  socket._httpMessage = null
  inRes(res).socket = null
}

/** Emits `close`, once. */
export function closeResponse(res: ServerResponse): void {
  if (inRes(res)._closed) return
  inRes(res).destroyed = true
  inRes(res)._closed = true
  res.emit('close')
}

/** While it is claimed, Node's server does not drop the rest of a body when the response ends. */
export function claimBody(req: IncomingMessage, claimed: boolean): void {
  inReq(req)._consuming = claimed
}

/**
 * Ends a request that has no bytes left, if nobody listens to it, and returns whether it did. That saves the ticks in
 * which a stream winds down. Node's own `optimizeEmptyRequests` does so too, but whoever listens.
 */
export function endUnheard(req: IncomingMessage): boolean {
  const inner = inReq(req)
  if (inner._eventsCount !== 0) return false
  const state = inner._readableState
  inner._dumped = true
  state.ended = state.endEmitted = state.destroyed = state.closed = state.closeEmitted = true
  return true
}

function dumpUnheard(this: IncomingMessage): void {
  const res = (this.socket as SocketInternals | null)?._httpMessage as ServerResponse | undefined
  // Beside the server's and the host's, a listener on `res` could still add one to `req` in time.
  const unwatched = res?.listenerCount('finish') === 1 && res.listenerCount('close') === 1
  if (!(unwatched && this.complete && this.readableLength === 0 && endUnheard(this)))
    inReq(IncomingMessage.prototype)._dump.call(this)
}

/** Has Node's server try `endUnheard` at the moment when it would wind the request down. */
export function endUnheardAtFinish(req: IncomingMessage): void {
  inReq(req)._dump = dumpUnheard
}

/** Whether the client waits for a `100 Continue` that nobody has sent. */
export function awaitsContinue(res: ServerResponse): boolean {
  const { stream, req } = res as unknown as Partial<Http2ServerResponse>
  if (stream)
    return (
      req?.headers.expect === '100-continue' &&
      !stream.sentInfoHeaders?.some((sent) => sent[':status'] === 100)
    )
  return inRes(res)._expect_continue && !inRes(res)._sent100
}

/** Writes a 1xx response, in turn with the responses that are pipelined before it. */
export function writeInformational(res: ServerResponse, head: string): void {
  inRes(res)._writeRaw(head, 'latin1')
}

/** `flushHeaders`, but that writes the head as UTF-8. */
export function flushHeadAsBytes(res: ServerResponse): void {
  inRes(res)._send('', 'latin1')
}

let knowsServerFinish = false

/** The listener by which Node's server moves on to a connection's next request. */
export function serverFinishOf(res: ServerResponse): (() => void) | undefined {
  const listeners = res.listeners('finish') as (() => void)[]
  const [first] = listeners
  // Reading the name of a bound function is slow, and a lone listener is the same kind each time.
  if (knowsServerFinish && listeners.length === 1) return first
  if (first?.name !== 'bound resOnFinish') return undefined
  knowsServerFinish = true
  return first
}

/** Puts a new response on a connection, in place of one that has left the connection to others. */
export function replaceResponse(
  res: ServerResponse,
  socket: SocketInternals,
  method: string,
): ServerResponse {
  const { httpVersion, httpVersionMajor, httpVersionMinor } = res.req
  const req = new IncomingMessage(socket as Socket)
  Object.assign(req, { method, httpVersion, httpVersionMajor, httpVersionMinor, complete: true })
  const successor = new ServerResponse(req)
  successor.shouldKeepAlive = res.shouldKeepAlive
  inRes(successor)._keepAliveTimeout = inRes(res)._keepAliveTimeout
  // Node's listener for the socket's `close` is there already, and goes by this field.
  socket._httpMessage = successor
  inRes(successor).socket = socket
  return successor
}

/** Calls the listener of `serverFinishOf`, for the response itself or for its successor. */
export function finishOnServer(
  res: ServerResponse,
  successor: ServerResponse | undefined,
  socket: SocketInternals,
  onFinish: () => void,
): void {
  if (successor) {
    inRes(res)._last = inRes(successor)._last
    inRes(successor).socket = null
    process.nextTick(closeResponse, successor)
  }
  // Node looks for the parser on `req.socket`, and an idle connection would keep the request.
  if (socket.parser?.incoming === res.req && res.req.complete) socket.parser.incoming = null
  socket._httpMessage = res
  onFinish()
}

/** For a connection that is about to emit `close`: keeps Node from aborting `req` and closing `res`. */
export function shieldFromClose(res: ServerResponse, socket: SocketInternals): void {
  const { req } = res
  if (socket._httpMessage === res) socket._httpMessage = null
  const own = Object.getOwnPropertyDescriptor(req, 'destroy')
  req.destroy = () => req
  process.nextTick(() =>
    own ? Object.defineProperty(req, 'destroy', own) : Reflect.deleteProperty(req, 'destroy'),
  )
}

interface ServerInternals {
  _handle: object | null
  _connections: number
  _emitCloseIfDrained(): void
  _SNICallback?: unknown
}

const inServer = (server: object): ServerInternals => server as ServerInternals

/** Makes a server that has bound nothing count as listening, until its `close()` calls back. */
export function standInForHandle(server: Server, onClose: () => void): void {
  inServer(server)._handle = { close: onClose, ref() {}, unref() {} }
}

/** Changes the count of a server's connections. A closed server emits `close` when the last has gone. */
export function countConnections(server: Server, change: 1 | -1): void {
  const inner = inServer(server)
  inner._connections += change
  if (change < 0 && !inner._handle) inner._emitCloseIfDrained()
}

/** The `SNICallback` that a TLS server was given. */
export function sniCallbackOf(server: Server): unknown {
  const callback = inServer(server)._SNICallback
  // Node's own looks among the contexts of the server that it is called for.
  return /\._contexts\b/.test(String(callback)) ? undefined : callback
}
