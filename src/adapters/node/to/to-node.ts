import { AsyncResource } from 'node:async_hooks'
import type { Buffer } from 'node:buffer'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { hasValidHost } from '../../../environ/authority.js'
import { HOST_OPTIONS, Host, type HostOptions, refusal } from '../../../host/host.js'
import type { App } from '../../../protocol/app.js'
import { offeredSubprotocols } from '../../../protocol/headers.js'
import { checkOptions } from '../../../protocol/options.js'
import { ignore } from '../../../protocol/promises.js'
import { type ConnectionScope, type Extensions, websocketScope } from '../../../protocol/scope.js'
import { SHARES_CONTEXT } from '../internals.js'
import { NodePlatform } from '../loan.js'
import { withEdits } from './edited-headers.js'
import { HTTP_EXTENSIONS, NodeHttpExchange } from './http-exchange.js'
import { requestScope, requestTarget } from './request-scope.js'
import { declineUpgrade, offersWebSocket } from './websocket/declined-upgrade.js'
import { NodeWebSocketExchange } from './websocket/exchange.js'
import { Handshakes, isTaken } from './websocket/handshakes.js'
import { WEBSOCKET_OPTIONS, type WebSocketOptions } from './websocket/options.js'

export interface ToNodeOptions extends HostOptions, WebSocketOptions {
  /** Calls `next()` in place of a 404 whose request body is unread. Default `false`. */
  fallthrough?: boolean
}

/** A request listener for `node:http`, `node:https` and `node:http2`, and a middleware for Express and Connect. */
export interface NodeListener {
  (
    req: IncomingMessage | Http2ServerRequest,
    res: ServerResponse | Http2ServerResponse,
    next?: () => void,
  ): void
  /** A listener for the server's `upgrade` event. With `fallthrough`, a 404 is left to `next` or to other listeners. */
  upgrade(req: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void): void
  /** Closes websockets with 1012, waits for open requests, and runs lifespan shutdown. */
  close(): Promise<void>
}

const WEBSOCKET_EXTENSIONS: Extensions = /* @__PURE__ */ Object.freeze({ 'websocket.http.response': {} })
const BAD_REQUEST = /* @__PURE__ */ refusal(400)

// Sockets that a listener of ours has taken and may not be reading yet.
const claimed = /* @__PURE__ */ new WeakSet<Duplex>()

/** Runs an app inside a Node server or a `(req, res)` framework. Lifespan starts before the first request. */
export function toNode(app: App, options: ToNodeOptions = {}): NodeListener {
  checkOptions('toNode', options, { ...HOST_OPTIONS, ...WEBSOCKET_OPTIONS, fallthrough: 'boolean' })
  return createListener(new Host(app, options, 'toNode'), options, false)
}

/** `exclusive` says that the server is ours, so that no outer app sees its requests. */
export function createListener(host: Host, options: ToNodeOptions, exclusive: boolean): NodeListener {
  const handshakes = new Handshakes(options)
  const { fallthrough = false } = options

  /** Completes a scope, and returns whether the app may have it. */
  function admit(scope: ConnectionScope, req: IncomingMessage): boolean {
    if (exclusive) return hasValidHost(scope.headers)
    scope.headers = withEdits(scope.headers, req.headers)
    // The server that this runs in has let the Host through, and an app that ran there before must still get it.
    return true
  }

  function listener(req: IncomingMessage, res: ServerResponse, next?: () => void): void {
    const target = requestTarget(req, host.root)
    const scope = requestScope(req, target, HTTP_EXTENSIONS, new NodePlatform(req, res))
    const exchange = new NodeHttpExchange(scope, req, res, exclusive, fallthrough ? next : undefined)
    const instead = target && admit(scope, req) ? undefined : BAD_REQUEST
    if (SHARES_CONTEXT) new AsyncResource('ASGI_REQUEST').runInAsyncScope(host.run, host, exchange, instead)
    else host.run(exchange, instead)
  }

  async function upgrade(
    req: IncomingMessage,
    socket: Socket,
    head: Buffer,
    next?: () => void,
  ): Promise<void> {
    if (claimed.has(socket) || isTaken(socket)) return
    // Node has taken its own listener off, and a reset while the app decides would end the process.
    if (!socket.listeners('error').includes(ignore)) socket.on('error', ignore)
    if (!offersWebSocket(req)) return declineUpgrade(req, socket, head, listener)

    claimed.add(socket)
    const target = requestTarget(req, host.root)
    const request = requestScope(req, target, WEBSOCKET_EXTENSIONS, { name: 'node', socket })
    const scope = websocketScope(request, offeredSubprotocols(request.headers))
    try {
      const handshake = await handshakes.begin(req, socket, head)
      if (!handshake) return
      const exchange = new NodeWebSocketExchange(scope, req, socket, handshake, handshakes.heartbeat)
      if (fallthrough && (next || hasOtherListeners(req))) {
        exchange.fallThrough = () => {
          claimed.delete(socket)
          next?.()
        }
      }
      host.run(exchange, target && admit(scope, req) ? undefined : BAD_REQUEST)
    } catch (error) {
      socket.destroy()
      host.report(error, scope)
    }
  }

  return Object.assign(listener, { upgrade, close: () => host.close() }) as NodeListener
}

function hasOtherListeners(req: IncomingMessage): boolean {
  const { server } = req.socket as Socket & { server?: Server }
  return (server?.listenerCount('upgrade') ?? 0) > 1
}
