import type { App } from '../protocol/app.js'
import { ignore } from '../protocol/promises.js'
import { bind, checkAddress } from './bind.js'
import type { ServeOptions } from './options.js'
import { startService } from './service.js'

export interface RunningServer {
  /** Where it listens, with no slash at the end. A unix socket is `unix:` and its path. */
  url: string
  /** 0 on a unix socket. */
  port: number
  /**
   * Stops listening, finishes open requests, closes websockets with 1012, disconnects what is left after `timeout`
   * (default: `shutdownTimeout`), and runs lifespan shutdown. A later call with a shorter timeout hurries the first.
   */
  close(options?: { timeout?: number }): Promise<void>
}

/** Runs lifespan start-up, then serves an app over HTTP and websockets. It installs no signal handler. */
export async function serve(app: App, options: ServeOptions = {}): Promise<RunningServer> {
  checkAddress(options)
  const service = await startService(app, options)
  try {
    const { url, port, address } = await bind(service.server, options, Boolean(options.tls))
    // Requests on a unix socket take its path from here, also while the server closes.
    service.server.address = () => address
    // A failed `accept`, as when descriptors run out, harms only that connection.
    service.server.on('error', (error) => console.error('asgi-bridge: cannot accept a connection:', error))
    return { url, port, close: service.close }
  } catch (error) {
    await service.close().catch(ignore)
    throw error
  }
}
