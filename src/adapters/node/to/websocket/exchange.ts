import type { Buffer } from 'node:buffer'
import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { WebSocket } from 'ws'
import type { HttpExchange } from '../../../../host/http-exchange.js'
import { WebSocketExchange } from '../../../../host/websocket-exchange.js'
import { EMPTY } from '../../../../protocol/bytes.js'
import { codeOf } from '../../../../protocol/errors.js'
import type { Body, WebSocketSendMessage } from '../../../../protocol/messages.js'
import { type Header, handshakeScope, type WebSocketScope } from '../../../../protocol/scope.js'
import { NodeHttpExchange } from '../http-exchange.js'
import type { Heartbeat, Peer } from './heartbeat.js'

// Past either bound the socket is not read, and TCP holds the client back.
const MAX_QUEUED_MESSAGES = 64
const MAX_QUEUED_BYTES = 1024 * 1024
// A client that pings and never reads would fill the send buffer with answers.
const MAX_UNSENT_PONGS = 64

// The close code that `ws` sends for each of its errors. The others are protocol errors.
const CLOSE_CODES: Record<string, number> = {
  WS_ERR_INVALID_UTF8: 1007,
  WS_ERR_TOO_MANY_BUFFERED_PARTS: 1008,
  WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH: 1009,
  WS_ERR_UNSUPPORTED_MESSAGE_LENGTH: 1009,
}

/** Completes a handshake that `ws` has found valid. Gives nothing if the client has left. */
export type Handshake = (subprotocol: string | undefined, headers: Header[]) => WebSocket | undefined

// Listeners are shared, not closures, as a server may hold many thousands of idle websockets.
type Linked = WebSocket & { exchange: NodeWebSocketExchange }

/** One websocket on a Node server. `ws` does the framing. */
export class NodeWebSocketExchange extends WebSocketExchange implements Peer {
  owes = 0
  /** Takes the socket, untouched, in place of a denial with 404. */
  fallThrough: (() => void) | undefined = undefined
  private readonly socket: Socket
  private readonly heartbeat: Heartbeat
  private pending: { req: IncomingMessage; handshake: Handshake; leave(): void } | undefined
  private ws: WebSocket | undefined = undefined
  private unsentPongs = 0

  constructor(
    scope: WebSocketScope,
    req: IncomingMessage,
    socket: Socket,
    handshake: Handshake,
    heartbeat: Heartbeat,
  ) {
    super(scope)
    this.socket = socket
    this.heartbeat = heartbeat
    const leave = (): void => {
      socket.destroy()
      this.disconnect(1006)
    }
    this.pending = { req, handshake, leave }
    if (socket.destroyed || socket.readableEnded) leave()
    else socket.on('end', leave).on('close', leave)
  }

  ping(): void {
    // While we do not read, we could not hear the answer.
    if (this.ws?.isPaused) this.owes = 0
    this.ws?.ping()
  }

  drop(): void {
    this.ws?.terminate()
  }

  protected override dispatch(message: WebSocketSendMessage): Promise<void> | undefined {
    const { fallThrough, pending } = this
    if (
      !fallThrough ||
      !pending ||
      message?.type !== 'websocket.http.response.start' ||
      message.status !== 404
    ) {
      return super.dispatch(message)
    }
    this.socket.off('end', pending.leave).off('close', pending.leave)
    this.disconnect(1006)
    process.nextTick(fallThrough)
    return undefined
  }

  protected accept(subprotocol: string | undefined, headers: Header[]): undefined {
    const { handshake, leave } = this.pending as NonNullable<typeof this.pending>
    this.pending = undefined
    this.socket.off('end', leave).off('close', leave)
    this.ws = handshake(subprotocol, headers)
    if (this.ws) NodeWebSocketExchange.link(this.ws, this)
    else this.disconnect(1006)
    return undefined
  }

  protected transmit(data: Body): Promise<void> | undefined {
    const { ws, socket } = this
    // The client has begun to close: the wait ends in a rejection when it is gone.
    if (!ws || ws.readyState !== ws.OPEN) return this.block()
    ws.send(data)
    // Bytes stay the app's own buffer until they are written, so it must wait for that and not only for room.
    if (typeof data === 'string' ? !socket.writableNeedDrain : socket.writableLength === 0) return undefined
    socket.write(EMPTY, (error) => error || this.unblock())
    return this.block()
  }

  protected close(code: number, reason: string): void {
    // The client's own close frame must be read for the connection to end.
    this.resume()
    if (code === 1006) this.drop()
    else if (code === 1005) this.ws?.close()
    else this.ws?.close(code, reason)
  }

  protected openDenial(): HttpExchange {
    const { req } = this.pending as NonNullable<typeof this.pending>
    return new NodeHttpExchange(handshakeScope(this.scope), req, lastResponse(req, this.socket))
  }

  protected override resume(): void {
    // Only in the next turn of the loop, so that a client that floods cannot keep the others waiting.
    if (this.ws?.isPaused)
      setImmediate(() => (this.gone || this.queued === 0 ? this.ws?.resume() : undefined))
  }

  private static link(ws: WebSocket, exchange: NodeWebSocketExchange): void {
    Object.assign(ws, { exchange })
    for (const [event, listener] of Object.entries(NodeWebSocketExchange.listeners))
      ws.on(event, listener as () => void)
    exchange.heartbeat.add(exchange)
  }

  private static readonly listeners = {
    message(this: Linked, data: Buffer, isBinary: boolean): void {
      const { exchange } = this
      exchange.owes = 0
      exchange.push(isBinary ? data : data.toString())
      if (exchange.gone || (exchange.queued < MAX_QUEUED_MESSAGES && exchange.queuedBytes < MAX_QUEUED_BYTES))
        return
      this.pause()
    },
    ping(this: Linked, data: Buffer): void {
      const { exchange } = this
      if (exchange.unsentPongs >= MAX_UNSENT_PONGS && exchange.socket.writableLength > 0) return
      exchange.unsentPongs++
      this.pong(data, false, () => exchange.unsentPongs--)
    },
    pong(this: Linked): void {
      this.exchange.owes = 0
    },
    error(this: Linked, error: Error): void {
      this.exchange.disconnect(CLOSE_CODES[codeOf(error) ?? ''] ?? 1002)
    },
    close(this: Linked, code: number, reason: Buffer): void {
      this.exchange.heartbeat.delete(this.exchange)
      this.exchange.disconnect(code, reason.toString())
    },
  }
}

/** A response on a socket that Node's server has given up, which closes behind it. */
export function lastResponse(req: IncomingMessage, socket: Socket): ServerResponse {
  const res = new ServerResponse(req)
  res.shouldKeepAlive = false
  res.assignSocket(socket)
  socket.on('drain', () => res.emit('drain'))
  res.on('finish', () => {
    res.detachSocket(socket)
    res.emit('close')
    socket.end(() => socket.destroy())
  })
  return res
}
