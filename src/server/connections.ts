import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { type Deferred, deferred } from '../protocol/promises.js'

/** The open connections of a server, websockets and HTTP/2 included, which Node's own list leaves out. */
export class Connections {
  private readonly server: Server
  private readonly sockets = new Set<Socket>()
  private empty: Deferred | undefined = undefined

  constructor(server: Server) {
    this.server = server
    const { sockets } = this
    const forget = (socket: Socket): void => {
      sockets.delete(socket)
      if (sockets.size === 0) this.empty?.resolve()
    }
    // One listener for all, as a server may hold many thousands of idle connections.
    function onClose(this: Socket): void {
      forget(this)
    }
    const track = (socket: Socket): void => {
      // A connection comes a second time after a declined upgrade.
      if (!sockets.has(socket)) sockets.add(socket.on('close', onClose))
    }
    server.on('connection', track).on('secureConnection', track)
  }

  /** Resolves once none is left. */
  async closed(): Promise<void> {
    if (this.sockets.size === 0) return
    this.empty ??= deferred()
    await this.empty.promise
  }

  /** Closes those that are between requests, or have yet to begin their first. */
  closeIdle(): void {
    let flushing = false
    for (const socket of this.sockets) {
      if (socket.bytesRead === 0) socket.destroy()
      else flushing ||= socket.writableLength > 0
    }
    // Node takes a connection for idle as soon as its response has ended, and would drop the bytes still unsent.
    if (!flushing) this.server.closeIdleConnections()
  }

  destroy(): void {
    for (const socket of this.sockets) socket.destroy()
  }
}
