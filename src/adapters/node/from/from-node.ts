import { type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from 'node:http'
import { type App, foreignKind, notAnApp } from '../../../protocol/app.js'
import { getHeader } from '../../../protocol/headers.js'
import { DONE } from '../../../protocol/promises.js'
import { respond } from '../../../protocol/respond.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { MessageFactory, type MessageSource } from '../internals.js'
import { AppCall } from './app-call.js'
import { relayToUpgradeListeners } from './upgrade-listeners.js'

/**
 * A request listener or a Connect-style middleware. It is a method's type, so that a handler written for Express's own
 * `Request` and `Response` fits too.
 */
export type NodeHandler = {
  handle(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): unknown
}['handle']

type Listener = (this: Server | undefined, req: IncomingMessage, res: ServerResponse) => unknown

/**
 * Wraps a `(req, res)` app: Express, Connect, `koa.callback()`, or an `http.Server` that need not listen. A server's
 * `upgrade` listeners get websockets.
 */
export function fromNode(target: NodeHandler | Server): App {
  const server = foreignKind(target) === 'server' ? (target as Server) : undefined
  if (!server && typeof target !== 'function') {
    throw notAnApp('fromNode', 'a (req, res) function or an http.Server', target)
  }
  const onRequest = server ? serverDispatch(server, 'request') : handlerDispatch(target as NodeHandler)
  const onContinue = server && serverDispatch(server, 'checkContinue')
  let factory: MessageFactory | undefined

  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return DONE
    // Not before the first request, as a server may get its listeners after it is wrapped.
    factory ??= new MessageFactory(messageSource(server ? server.listeners('request')[0] : target, server))
    if (scope.type === 'websocket') {
      if (!server?.listenerCount('upgrade')) return respond(scope, send, 404)
      return relayToUpgradeListeners(server, factory, scope, receive, send)
    }
    const call = new AppCall(scope, receive, send, factory, server)
    return onContinue && decidesOnContinue(server, scope)
      ? call.run(onContinue, true)
      : call.run(onRequest, false)
  }
}

function messageSource(handler: unknown, server: Server | undefined): MessageSource {
  const { request, response } = (handler ?? {}) as MessageSource
  return { server, request, response }
}

function decidesOnContinue(server: Server, scope: HttpScope): boolean {
  return (
    server.listenerCount('checkContinue') > 0 &&
    /^100-continue$/i.test(getHeader(scope.headers, 'expect') ?? '')
  )
}

function serverDispatch(server: Server, event: string): (call: AppCall) => void {
  return (call) => {
    if (server.listenerCount(event) === 0) answer(call, 404)
    // Instrumentation may have wrapped `emit`. Otherwise the listeners are called here, to see what they return.
    else if (Object.hasOwn(server, 'emit')) server.emit(event, call.req, call.res)
    else
      for (const listener of server.rawListeners(event))
        call.track((listener as Listener).call(server, call.req, call.res))
  }
}

function handlerDispatch(handler: NodeHandler): (call: AppCall) => void {
  // A whole app has a final handler of its own, which a `next` would replace.
  if (handler.length < 3 || 'listen' in handler)
    return (call) => call.track((handler as Listener).call(undefined, call.req, call.res))
  return (call) => {
    const next = (error?: unknown): void => {
      if (error && error !== 'route' && error !== 'router') call.fail(error)
      else answer(call, 404)
    }
    call.track(handler(call.req, call.res, next))
  }
}

/** Headers that middleware has set stay, as they do on Express's own 404. */
function answer({ res }: AppCall, status: number): void {
  if (res.headersSent) return
  for (const name of ['content-encoding', 'content-length', 'content-range'])
    if (res.hasHeader(name)) res.removeHeader(name)
  res.statusCode = status
  res.setHeader('Content-Type', 'text/plain; charset=utf-8')
  res.end(STATUS_CODES[status])
}
