import {
  type IncomingMessage,
  type RequestListener,
  Server,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http'
import { type ForeignKind, foreignKind, hasMethods, notAnApp } from '../../../protocol/app.js'
import { AsgiError } from '../../../protocol/errors.js'
import { tapOf } from '../internals.js'
import { hookListen } from './listen-hook.js'

/**
 * A request listener or a Connect-style middleware. It is a method's type, so that a handler written for Express's own
 * `Request` and `Response` fits too.
 */
export type NodeHandler = {
  handle(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): unknown
}['handle']

export type AppKind = ForeignKind | 'hapi' | 'nest' | 'restify'

const NEEDS_SET_UP: Partial<Record<AppKind, string>> = {
  hapi: 'a hapi server. Await server.initialize(), then write fromNode(server.listener).',
  nest: 'a Nest application. Await app.init(), then write fromNode(app.getHttpServer()).',
}

/** Recognises an app by its shape, the frameworks that run only on Node included. */
export function appKind(value: unknown): AppKind | undefined {
  const { listener, server } = (value ?? {}) as Record<string, unknown>
  if (hasMethods(value, ['start', 'inject']) && listener) return 'hapi'
  if (hasMethods(value, ['listen', 'getHttpServer'])) return 'nest'
  return hasMethods(value, ['listen', 'pre', 'use']) && server ? 'restify' : foreignKind(value)
}

/** The server that an app would listen with. Middleware reaches it as `req.socket.server`, and may add listeners. */
export function serverOf(target: NodeHandler | Server): Server {
  const kind = appKind(target)
  if (kind === 'server') return target as Server
  if (kind === 'restify') return (target as unknown as { server: Server }).server
  const advice = kind && NEEDS_SET_UP[kind]
  if (advice) throw new AsgiError('ERR_ASGI_NOT_AN_APP', `fromNode() cannot take ${advice}`)
  if (typeof target !== 'function') {
    throw notAnApp('fromNode', 'a (req, res) function or an http.Server', target)
  }
  return expressWsServer(target) ?? new Server(listenerOf(target))
}

/** express-ws keeps its server to itself, and has only `app.listen` pass on to it. */
function expressWsServer(app: NodeHandler & { ws?: unknown; listen?: unknown }): Server | undefined {
  if (typeof app.ws !== 'function' || typeof app.listen !== 'function') return undefined
  let found: Server | undefined
  const unhook = hookListen((server) => {
    found = server as Server
    return true
  })
  try {
    app.listen()
  } finally {
    unhook()
  }
  return found
}

function listenerOf(handler: NodeHandler): RequestListener {
  // A whole app has a final handler of its own, which a `next` would replace.
  if (handler.length < 3 || 'listen' in handler) return handler as RequestListener
  return (req, res) =>
    handler(req, res, (error) => {
      if (error && error !== 'route' && error !== 'router') tapOf(req).fail(error)
      else answerNotFound(res)
    })
}

/** Headers that middleware has set stay, as they do on Express's own 404. */
export function answerNotFound(res: ServerResponse): void {
  if (res.headersSent) return
  for (const name of ['content-encoding', 'content-length', 'content-range'])
    if (res.hasHeader(name)) res.removeHeader(name)
  res.statusCode = 404
  res.setHeader('Content-Type', 'text/plain; charset=utf-8')
  res.end(STATUS_CODES[404])
}
