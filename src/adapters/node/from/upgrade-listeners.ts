import { AsyncResource } from 'node:async_hooks'
import { Buffer } from 'node:buffer'
import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import type { Receive, Send } from '../../../protocol/app.js'
import { codeOf, type Failure } from '../../../protocol/errors.js'
import { ignore } from '../../../protocol/promises.js'
import { logError } from '../../../protocol/report.js'
import type { ConnectionScope, WebSocketScope } from '../../../protocol/scope.js'
import { relayWebSocket } from '../../gateway/websocket-relay.js'
import type { Emit, EmitArguments, WriteCallback } from '../internals.js'
import type { MessageFactory } from './message-factory.js'
import { completeRequest, describeRequest } from './req-fields.js'
import { BridgedSocket, type SocketWatcher } from './socket/scope-socket.js'

// As a kernel's buffer does, this takes writes at once, so that they arrive even if the socket is destroyed next.
const WINDOW_BYTES = 256 * 1024

/** One end of a connection in memory. A write waits until the other end has room. */
class PipeEnd extends BridgedSocket {
  peer: PipeEnd = this
  /** Whether writes are dropped. */
  muted = false
  /** Gets what a listener throws. */
  onError: (error: unknown) => void = ignore
  #inFlight = 0
  #blocked: WriteCallback | undefined = undefined

  static pair(scope: ConnectionScope, server: Server): [PipeEnd, PipeEnd] {
    const ends: [PipeEnd, PipeEnd] = [new PipeEnd(scope, server), new PipeEnd(scope, undefined)]
    ends[0].peer = ends[1]
    ends[1].peer = ends[0]
    return ends
  }

  override emit(...args: EmitArguments): boolean {
    try {
      return (Duplex.prototype.emit as Emit).apply(this, args)
    } catch (error) {
      this.onError(error)
      return true
    }
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: WriteCallback): void {
    const { peer } = this
    const copy = Buffer.from(this.muted ? chunk.subarray(0, 0) : chunk)
    this.touch(0, copy.length)
    this.#inFlight += copy.length
    // Neither end runs inside the other's write, as neither would across a network.
    queueMicrotask(() => {
      this.#inFlight -= copy.length
      peer.touch(copy.length, 0)
      if (peer.destroyed || copy.length === 0 || peer.push(copy)) peer._read()
    })
    if (this.#inFlight + peer.readableLength < WINDOW_BYTES) callback()
    else peer.#blocked = callback
  }

  override _read(): void {
    const blocked = this.#blocked
    this.#blocked = undefined
    blocked?.()
  }

  override _final(callback: WriteCallback): void {
    queueMicrotask(() => this.peer.push(null))
    callback()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this._read()
    queueMicrotask(() => this.peer.hangUp())
    super._destroy(error, callback)
  }

  /** The other end is gone. What it has sent can still be read. */
  private hangUp(): void {
    this.once('end', () => this.destroy()).push(null)
    if (this.readableEnded || this.listenerCount('data') === 0) this.destroy()
  }
}

/**
 * Hands a websocket to a server's `upgrade` listeners. They expect bytes on a socket, so a `ws` client talks to them
 * through a pipe in memory.
 */
export async function relayToUpgradeListeners(
  server: Server,
  factory: MessageFactory,
  scope: WebSocketScope,
  receive: Receive,
  send: Send,
  watcher: SocketWatcher | undefined,
): Promise<void> {
  const [socket, client] = PipeEnd.pair(scope, server)
  let failure: Failure | undefined
  let over = false
  const fail = (error: unknown): void => {
    if (over && !failure) logError(error, scope)
    failure ??= { error }
    socket.destroy()
  }
  socket.on('error', ignore)
  socket.onError = fail
  client.onError = fail

  // The client's own head is dropped: the listeners get a request built from the scope, with that client's key.
  const announce = (key: string): void => {
    const headers = scope.headers.filter(([name]) => !/^sec-websocket-(?:key|version|extensions)$/.test(name))
    headers.push(['sec-websocket-key', key], ['sec-websocket-version', '13'])
    const req = factory.plainRequest(socket)
    describeRequest(req, { ...scope, headers })
    completeRequest(req)
    watcher?.opened(socket.once('close', () => watcher.closed(socket)))
    for (const listener of server.rawListeners('upgrade')) {
      // The executor runs at once, and turns a throw into a rejection.
      new Promise((resolve) => resolve(listener.call(server, req, socket, Buffer.alloc(0)))).catch(fail)
    }
  }

  try {
    await relayWebSocket(scope, receive, send, {
      url: 'ws://localhost/',
      createConnection: () => client as unknown as Socket,
      finishRequest(request) {
        client.muted = true
        request.end(() => {
          client.muted = false
          const key = request.getHeader('sec-websocket-key') as string
          new AsyncResource('ASGI_WEBSOCKET').runInAsyncScope(announce, undefined, key)
        })
      },
    })
  } catch (error) {
    // Hanging up is how many listeners refuse.
    if (!failure && codeOf((error as Error).cause) === 'ECONNRESET') return send({ type: 'websocket.close' })
    failure ??= { error }
  }
  over = true
  if (failure) throw failure.error
}
