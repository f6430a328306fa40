import { AsyncResource } from 'node:async_hooks'
import { once } from 'node:events'
import type { Server } from 'node:http'
import { type AddressInfo, createServer, type Server as NetServer } from 'node:net'
import { Site } from '../../host/site.js'
import type { App, Receive, Send } from '../../protocol/app.js'
import { DONE, nextTurn, settlesWithin } from '../../protocol/promises.js'
import { respond } from '../../protocol/respond.js'
import type { ConnectionScope } from '../../protocol/scope.js'
import { type FromNodeOptions, serverApp } from '../node/from/from-node.js'
import { addressInfo, type BridgedSocket, type SocketWatcher } from '../node/from/socket/scope-socket.js'
import { countConnections, standInForHandle } from '../node/internals.js'
import type { ListenRequest } from './listen-request.js'
import { refuseTwins } from './stray-listens.js'

// Node's own listeners would start to parse the socket.
const NODE_LISTENER = /^(?:tlsC|c)onnectionListener$/
// By lifespan shutdown the host has ended every request, so only their last events are waited for.
const CLOSE_MS = 1000

/**
 * A server is `held` from its `listen` until the host has an address, and then `listening`. It is `closed` by its
 * program, or `released` at lifespan shutdown.
 */
type Phase = 'held' | 'listening' | 'closed' | 'released'

/** A program's server that has called `listen` and has bound nothing. To its program it is a listening one. */
export class TakenServer implements SocketWatcher {
  readonly server: Server
  readonly request: ListenRequest
  /** Called when the program closes the server. */
  onClose: (() => void) | undefined = undefined
  private readonly app: App
  private readonly sockets = new Set<BridgedSocket>()
  private readonly connectionEvent: string
  /** That of the call of `listen`, in which Node would emit `listening`. */
  private readonly context = new AsyncResource('ASGI_LISTEN')
  private phase: Phase = 'held'
  private address: AddressInfo | string
  private site: Site | undefined = undefined
  private ownListener: NetServer | undefined = undefined
  private allowTwins: (() => void) | undefined = undefined

  constructor(server: Server, request: ListenRequest, options: FromNodeOptions) {
    this.server = server
    this.request = request
    this.app = serverApp(server, options, this)
    this.connectionEvent = 'setSecureContext' in server ? 'secureConnection' : 'connection'
    this.address = request.path ?? addressInfo(request.host ?? '::', request.port ?? 0)
    standInForHandle(server, () => this.stopped())
    server.address = () => (server.listening ? this.address : null)
    server.closeAllConnections = () => {
      // While the host drains, the deadline is the host's.
      if (!this.site?.draining) for (const socket of this.sockets) socket.destroy()
    }
    if (request.callback) server.once('listening', request.callback)
    request.signal?.addEventListener('abort', () => server.close(), { once: true })
  }

  /** The port that the server reports, if it has one. */
  get port(): number | undefined {
    return typeof this.address === 'string' ? undefined : this.address.port
  }

  /** A closed server still gets the requests that had reached a host that is winding up. */
  serve(scope: ConnectionScope, receive: Receive, send: Send): Promise<void> {
    if (this.phase !== 'closed' || this.site?.draining) return this.app(scope, receive, send)
    return respond(scope, send, 503, { headers: [['connection', 'close']] })
  }

  /** Lets the server listen with the host. One that has no site has no address, and nothing to wait for. */
  join(site: Site | undefined): void {
    this.site = site
    const listening = site?.listening ?? DONE.then(() => this.address)
    listening.then((address) => {
      if (this.ownListener) return
      if (this.request.host === 'localhost' && typeof address !== 'string' && this.phase === 'held')
        this.allowTwins = refuseTwins(address.port, (server) => Site.of(server) !== undefined)
      this.announce(address)
    })
  }

  /** Emits `listening`, once. Until the host has an address, the one that was asked for stands in. */
  announce(address = this.address): void {
    this.address = address
    if (this.phase !== 'held') return
    this.phase = 'listening'
    // In a tick of its own, so that what the program throws is an uncaught exception, as under Node.
    this.context.runInAsyncScope(() => process.nextTick(() => this.server.emit('listening')))
  }

  /** Also takes connections at the address that the program has asked for, past the host. */
  bind(): void {
    if (this.ownListener || !this.server.listening) return
    const { server } = this
    const listener = createServer({ allowHalfOpen: this.connectionEvent === 'connection', noDelay: true })
    this.ownListener = listener
    listener.on('connection', (socket) => server.emit('connection', Object.assign(socket, { server })))
    listener.on('error', (error) => server.emit('error', error))
    listener.on('listening', () => this.announce(listener.address() ?? undefined))
    Reflect.apply(listener.listen, listener, this.request.args)
    this.address = listener.address() ?? this.address
  }

  unbind(): void {
    this.ownListener?.close()
    this.ownListener = undefined
  }

  /** Closes the server, unless its program has. */
  async release(): Promise<void> {
    const { server } = this
    if (!server.listening) return
    this.phase = 'released'
    const closed = once(server, 'close')
    server.close()
    // The program's own shutdown code may come later, and must not be told that the server is not running.
    server.close = (callback) => {
      if (typeof callback === 'function') process.nextTick(callback)
      return server
    }
    await settlesWithin(closed, CLOSE_MS)
  }

  opened(socket: BridgedSocket): void {
    const { server, connectionEvent } = this
    this.sockets.add(socket)
    countConnections(server, 1)
    if (server.listenerCount(connectionEvent) < 2) return
    for (const listener of server.rawListeners(connectionEvent))
      if (!NODE_LISTENER.test(listener.name)) listener.call(server, socket)
  }

  closed(socket: BridgedSocket): void {
    if (this.sockets.delete(socket)) countConnections(this.server, -1)
  }

  /**
   * A program that closes its server on a signal often exits in the callback. If the host is winding up on the same
   * signal, that waits until the host has finished, with the other apps' requests and with lifespan shutdown.
   */
  private stopped(): void {
    this.unbind()
    this.allowTwins?.()
    if (this.phase === 'released') return
    this.phase = 'closed'
    countConnections(this.server, 1)
    nextTurn()
      .then(() => (this.site?.draining ? this.site.closed : undefined))
      .then(() => countConnections(this.server, -1))
    this.onClose?.()
  }
}
