import { createServer, type Server, type ServerOptions } from 'node:http'
import { Server as NetServer, type Socket } from 'node:net'
import { createListener } from '../adapters/node/to/to-node.js'
import { offersWebSocket } from '../adapters/node/to/websocket/declined-upgrade.js'
import { parseRoot } from '../environ/target.js'
import type { Exchange } from '../host/exchange.js'
import { Host } from '../host/host.js'
import { Site } from '../host/site.js'
import { limitBody, limitConcurrency } from '../middleware/limits.js'
import { believeProxies } from '../middleware/proxy-headers.js'
import { type App, assertApp } from '../protocol/app.js'
import { MAX_DELAY, toDelay, withLimits } from '../protocol/limits.js'
import { settlesWithin } from '../protocol/promises.js'
import { Connections } from './connections.js'
import { SERVER_LIMITS, type ServeOptions, type ServerLimits } from './options.js'
import { traced } from './tracing.js'

/** A started app behind a Node server that does not listen yet. */
export interface Service {
  readonly server: Server
  /** Must be told the address before the first connection. */
  readonly site: Site
  /** Serves a connection that another process has accepted. */
  adopt(socket: Socket): void
  /** A later call with a shorter timeout hurries the first. */
  close(options?: { timeout?: number }): Promise<void>
}

const MIN_SWEEP_MS = 10

/** Traces the answers that are given in the app's place, too. */
class TracingHost extends Host {
  override run(exchange: Exchange, instead?: App): void {
    super.run(exchange, instead && traced(instead))
  }
}

/** Checks the options, builds the server and runs lifespan start-up. */
export async function startService(app: App, options: ServeOptions): Promise<Service> {
  assertApp(app, 'serve')
  const limits = serverLimits(options)
  const host = new TracingHost(withMiddleware(app, options, limits), options, 'serve')
  const listener = createListener(host, options, true)
  const server = await createHttp1Server(options, limits)
  server.on('request', listener).on('checkContinue', listener).on('upgrade', listener.upgrade)
  const drainHttp2 = options.http2
    ? (await import('./http2.js')).addHttp2(server, Boolean(options.tls), listener, limits)
    : undefined
  const connections = new Connections(server)
  const site = new Site(server, host.state)
  await host.start().catch((error) => {
    site.close()
    throw error
  })

  let adopting = false
  return {
    server,
    site,
    adopt(socket) {
      // Node starts to watch for slow heads at this event.
      if (!adopting) server.emit('listening')
      adopting = true
      server.emit('connection', Object.assign(socket, { server, allowHalfOpen: !options.tls }))
    },
    async close(given) {
      const { timeout } = withLimits({ timeout: host.shutdownTimeout }, given ?? {})
      const deadline = Date.now() + timeout
      // `server.close()` would cut idle connections at once, just as their clients may be reusing them.
      NetServer.prototype.close.call(server)
      site.draining = true
      host.drain()
      drainHttp2?.()
      // An immediate runs after the loop has read the requests that have already arrived.
      const period = Math.max(MIN_SWEEP_MS, Math.min(limits.idleGrace, timeout / 2))
      const sweep = setInterval(() => setImmediate(() => connections.closeIdle()), period)
      await settlesWithin(connections.closed(), timeout)
      clearInterval(sweep)
      connections.destroy()
      server.close()
      await host.close(Math.max(0, deadline - Date.now())).finally(() => site.close())
    },
  }
}

/** Node takes only whole numbers that fit a timer, and has no way to lift the limit on a head. */
function serverLimits(options: ServeOptions): ServerLimits {
  const limits = withLimits(SERVER_LIMITS, options)
  limits.maxHeaderBytes ||= Number.POSITIVE_INFINITY
  for (const name of ['maxHeaderBytes', 'headersTimeout', 'keepAliveTimeout', 'idleGrace'] as const) {
    limits[name] = Math.min(Math.ceil(limits[name]), MAX_DELAY >> 1)
  }
  return limits
}

/** What is turned off is left out, so that it costs nothing. */
function withMiddleware(app: App, options: ServeOptions, limits: ServerLimits): App {
  const { trustedProxies: trusted, trustedProxyCount: count, trustedProxyHeaders: headers } = options
  let wrapped = app
  if (limits.maxBodyBytes) wrapped = limitBody(wrapped, limits.maxBodyBytes)
  if (limits.maxConcurrency) wrapped = limitConcurrency(wrapped, limits.maxConcurrency)
  wrapped = traced(wrapped)
  if ((trusted ?? count ?? headers) === undefined) return wrapped
  return believeProxies(wrapped, { trusted, count, headers }, parseRoot(options.rootPath), traced)
}

async function createHttp1Server({ tls, http2 }: ServeOptions, limits: ServerLimits): Promise<Server> {
  const { maxHeaderBytes, headersTimeout, keepAliveTimeout } = limits
  const settings: ServerOptions = {
    maxHeaderSize: maxHeaderBytes,
    headersTimeout,
    keepAliveTimeout,
    // An upload may take as long as it needs.
    requestTimeout: 0,
    // Node looks for slow heads only this often, by default every 30 s.
    connectionsCheckingInterval: Math.min(1000, Math.ceil(headersTimeout / 4) || 1000),
  }
  const server = tls
    ? (await import('./secure-server.js')).createSecureServer({
        // Node takes 0 for its default of two minutes.
        handshakeTimeout: toDelay(headersTimeout),
        ALPNProtocols: http2 ? ['h2', 'http/1.1'] : ['http/1.1'],
        ...tls,
        ...settings,
      })
    : createServer(settings)
  // Past its default count, Node drops headers silently. The size of the head bounds them.
  return Object.assign(server, { maxHeadersCount: 0, shouldUpgradeCallback: offersWebSocket })
}
