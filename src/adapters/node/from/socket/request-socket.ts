import type { Buffer } from 'node:buffer'
import type { Server } from 'node:http'
import { Duplex } from 'node:stream'
import { AsgiError } from '../../../../protocol/errors.js'
import { type Logged, logError } from '../../../../protocol/report.js'
import type { HttpScope } from '../../../../protocol/scope.js'
import type { Emit, EmitArguments, MessageTap, WriteCallback } from '../../internals.js'
import { BridgedSocket } from './scope-socket.js'

export interface SocketOwner extends Pick<MessageTap, 'relay'> {
  uncorked(): void
  /** The app has ended the socket, which must close once the response's bytes have left. */
  socketEnded(): void
  /** Called synchronously, before the socket's `error` and `close` events. */
  socketDestroyed(error: Error | null): void
}

// Node emits these from its own callbacks, where a listener that throws would end the process.
const STREAM_EVENT = /^(?:data|end|readable|resume|aborted|close|error|drain|finish|timeout)$/

export function isStreamEvent(event: string | symbol): boolean {
  return typeof event === 'string' && STREAM_EVENT.test(event)
}

/** Owns a socket whose request is over, where nothing can reach the client any more. */
class Caretaker implements SocketOwner {
  private readonly socket: BridgedSocket
  private readonly request: Logged

  constructor(socket: BridgedSocket, request: Logged) {
    this.socket = socket
    this.request = request
  }

  relay(target: object, emit: Emit, args: EmitArguments): boolean {
    try {
      const { socket } = this
      if (args[0] === 'timeout' && !socket.server?.emit('timeout', socket)) socket.destroy()
      return emit.apply(target, args)
    } catch (error) {
      if (!isStreamEvent(args[0])) throw error
      logError(error, this.request)
      return true
    }
  }

  uncorked(): void {}

  socketEnded(): void {
    this.socket.destroy()
  }

  socketDestroyed(): void {}
}

/** The socket of one HTTP request. No byte passes through it: the response leaves as messages. */
export class RequestSocket extends BridgedSocket {
  #owner: SocketOwner

  constructor(scope: HttpScope, server: Server | undefined, owner: SocketOwner) {
    super(scope, server)
    this.#owner = owner
  }

  /**
   * Lets go of a request that is over. From Node 24 on, a closure in V8's old generation holds each `Writable`, and
   * would keep the whole request from being collected young.
   */
  release({ method, path }: HttpScope): void {
    this.#owner = new Caretaker(this, { type: 'http', method, path })
  }

  override emit(...args: EmitArguments): boolean {
    if (args[0] === 'error') {
      // Node's server listens for errors on every socket and destroys it, so none is ever unhandled.
      this.destroy(args[1] as Error)
      if (this.listenerCount('error') === 0) return false
    }
    return this.#owner.relay(this, Duplex.prototype.emit as Emit, args)
  }

  override destroySoon(): void {
    this.end()
  }

  override uncork(): void {
    super.uncork()
    if (!this.writableCorked) this.#owner.uncorked()
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: WriteCallback): void {
    const problem =
      'The app wrote to req.socket, which carries no bytes behind the bridge. Write to res instead.'
    callback(chunk.length === 0 ? null : new AsgiError('ERR_ASGI_RAW_SOCKET', problem))
  }

  override _final(callback: WriteCallback): void {
    callback()
    this.#owner.socketEnded()
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#owner.socketDestroyed(error)
    super._destroy(error, callback)
  }
}
