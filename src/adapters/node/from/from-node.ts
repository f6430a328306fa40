import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { App } from '../../../protocol/app.js'
import { show } from '../../../protocol/errors.js'
import { getHeader } from '../../../protocol/headers.js'
import { checkOptions } from '../../../protocol/options.js'
import { DONE } from '../../../protocol/promises.js'
import { respond } from '../../../protocol/respond.js'
import type { ConnectionScope, HttpScope } from '../../../protocol/scope.js'
import { warn } from '../../../protocol/warnings.js'
import { AppCall } from './app-call.js'
import { answerNotFound, type NodeHandler, serverOf } from './app-server.js'
import { MessageFactory } from './message-factory.js'
import { addressInfo, type SocketWatcher } from './socket/scope-socket.js'
import { relayToUpgradeListeners } from './upgrade-listeners.js'

export interface FromNodeOptions {
  /** Whether `req.url` leaves out `root_path`, the prefix of a mount. Default `true`. */
  stripPrefix?: boolean
}

type Listener = (this: Server, req: IncomingMessage, res: ServerResponse) => unknown

/**
 * Wraps a `(req, res)` app: Express, Connect, `koa.callback()`, or an `http.Server` that need not listen. A server's
 * `upgrade` listeners get websockets.
 */
export function fromNode(target: NodeHandler | Server, options: FromNodeOptions = {}): App {
  checkOptions('fromNode', options, { stripPrefix: 'boolean' })
  if (typeof target !== 'function') return serverApp(serverOf(target), options)
  let app: App | undefined
  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return DONE
    // Not before the first request, as express-ws may be added to an app after it is wrapped.
    app ??= serverApp(Object.assign(serverOf(target), { address: addressOf(scope) }), options)
    return app(scope, receive, send)
  }
}

/** Serves a server's listeners. With `watcher`, the server is known to be the one that its program listens with. */
export function serverApp(server: Server, options: FromNodeOptions, watcher?: SocketWatcher): App {
  const whole = options?.stripPrefix === false
  const onRequest = dispatcher(server, 'request')
  const onContinue = dispatcher(server, 'checkContinue')
  let factory: MessageFactory | undefined
  let mayHaveLostSockets = !watcher

  return (given, receive, send) => {
    if (given.type === 'lifespan') return DONE
    const scope = whole && given.root_path ? { ...given, root_path: '' } : given
    // Not before the first request, as a server may get its listeners after it is wrapped.
    factory ??= new MessageFactory(server)
    if (scope.type === 'http') {
      const call = new AppCall(scope, receive, send, factory, server, watcher)
      return decidesOnContinue(server, scope) ? call.run(onContinue, true) : call.run(onRequest, false)
    }
    if (server.listenerCount('upgrade') > 0)
      return relayToUpgradeListeners(server, factory, scope, receive, send, watcher)
    if (mayHaveLostSockets) {
      warn(
        `The websocket ${show(scope.path)} gets 404, as the wrapped Node app has no "upgrade" listener. ` +
          'If its websockets are on an http.Server, serve that server, or the file that listens with it.',
      )
    }
    mayHaveLostSockets = false
    return respond(scope, send, 404)
  }
}

function addressOf({ server }: ConnectionScope): Server['address'] {
  const [host, port] = server ?? []
  return () => (host === undefined ? null : typeof port === 'number' ? addressInfo(host, port) : host)
}

function decidesOnContinue(server: Server, scope: HttpScope): boolean {
  return (
    server.listenerCount('checkContinue') > 0 &&
    /^100-continue$/i.test(getHeader(scope.headers, 'expect') ?? '')
  )
}

function dispatcher(server: Server, event: string): (call: AppCall) => void {
  return (call) => {
    if (server.listenerCount(event) === 0) answerNotFound(call.res)
    // Instrumentation may have wrapped `emit`. Otherwise the listeners are called here, to see what they return.
    else if (Object.hasOwn(server, 'emit')) server.emit(event, call.req, call.res)
    else
      for (const listener of server.rawListeners(event))
        call.track((listener as Listener).call(server, call.req, call.res))
  }
}
