import { createServer } from 'node:net'
import type { App } from '../protocol/app.js'
import { describe } from '../protocol/lifespan.js'
import { checkOptions } from '../protocol/options.js'
import { ignore } from '../protocol/promises.js'
import { warn } from '../protocol/warnings.js'
import { bind, checkAddress } from './bind.js'
import { SERVE_OPTIONS, type ServeOptions } from './options.js'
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
  checkOptions('serve', options, SERVE_OPTIONS)
  checkAddress(options)
  const service = await startService(app, options)
  // Bun's HTTP server goes on reading a connection that it has handed to HTTP/2, unless a plain server has accepted it.
  const front = options.http2 && 'Bun' in globalThis ? createServer({ noDelay: true }) : undefined
  const acceptor = front ?? service.server
  try {
    const { url, port, address } = await bind(acceptor, options, Boolean(options.tls))
    service.site.listen(address)
    front?.on('connection', (socket) => service.adopt(socket))
    // A failed `accept`, as when descriptors run out, harms only that connection.
    acceptor.on('error', (error) => warn(`cannot accept a connection: ${describe(error)}`))
    const close: RunningServer['close'] = (given) => {
      front?.close()
      return service.close(given)
    }
    return { url, port, close }
  } catch (error) {
    await service.close().catch(ignore)
    throw error
  }
}
