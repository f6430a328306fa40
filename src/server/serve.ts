import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import { Host, type HostOptions } from '../adapters/host.js'
import { offersWebSocket } from '../adapters/node/declined-upgrade.js'
import type { WebSocketOptions } from '../adapters/node/handshakes.js'
import { createListener } from '../adapters/node/to-node.js'
import { hasValidHost } from '../environ/authority.js'
import type { App } from '../protocol/app.js'
import { settlesWithin } from '../protocol/promises.js'

export interface ServeOptions extends HostOptions, WebSocketOptions {
  /** Default `127.0.0.1`. */
  host?: string
  /** Default 8000; 0 takes a free one. */
  port?: number
}

export interface RunningServer {
  /** Where it listens, with no slash at the end. */
  url: string
  port: number
  /** Stops listening, finishes open requests, closes websockets with 1012, and runs lifespan shutdown. */
  close(): Promise<void>
}

/** Runs lifespan start-up, then serves an app over HTTP and websockets. */
export async function serve(app: App, options: ServeOptions = {}): Promise<RunningServer> {
  const { host: address = '127.0.0.1', port: wanted = 8000 } = options
  const host = new Host(app, options, 'serve')
  const listener = createListener(host, options, hasValidHost)
  const server = createServer(
    { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 65_000 },
    listener,
  )
  server.maxHeadersCount = 0
  Object.assign(server, { shouldUpgradeCallback: offersWebSocket })
  server.on('checkContinue', listener).on('upgrade', listener.upgrade)
  const sockets = new Set<Socket>()
  function forget(this: Socket): void {
    sockets.delete(this)
  }
  server.on('connection', (socket) => {
    if (!sockets.has(socket)) sockets.add(socket.on('close', forget))
  })

  await host.start()
  try {
    await once(server.listen(wanted, address), 'listening')
  } catch (error) {
    await host.close()
    throw error
  }

  const shutDown = async (): Promise<void> => {
    const closed = new Promise((resolve) => server.close(resolve))
    host.drain()
    // A connection whose head had left before the drain stays open after its response.
    const sweep = setInterval(() => server.closeIdleConnections(), 20)
    const deadline = Date.now() + host.shutdownTimeout
    await settlesWithin(closed, host.shutdownTimeout)
    clearInterval(sweep)
    for (const socket of sockets) socket.destroy()
    await host.close(Math.max(0, deadline - Date.now()))
  }
  let closing: Promise<void> | undefined
  const { port } = server.address() as AddressInfo
  return {
    url: `http://${address.includes(':') ? `[${address}]` : address}:${port}`,
    port,
    close() {
      closing ??= shutDown()
      return closing
    },
  }
}
