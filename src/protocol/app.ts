import { AsgiError, show } from './errors.js'
import type {
  HttpReceiveMessage,
  HttpSendMessage,
  ReceiveMessage,
  SendMessage,
  WebSocketReceiveMessage,
  WebSocketSendMessage,
} from './messages.js'
import type { HttpScope, PathParams, Scope, WebSocketScope } from './scope.js'

export type Receive<Message = ReceiveMessage> = () => Promise<Message>
export type Send<Message = SendMessage> = (message: Message) => Promise<void>

export type HttpReceive = Receive<HttpReceiveMessage>
export type HttpSend = Send<HttpSendMessage>
export type WebSocketReceive = Receive<WebSocketReceiveMessage>
export type WebSocketSend = Send<WebSocketSendMessage>

// A method's parameters are compared both ways, which lets an app for one scope type stand where any app may.
type Callable<S, In, Out> = { call(scope: S, receive: Receive<In>, send: Send<Out>): Promise<void> }['call']

/** Called once for each request, once for each websocket and once for lifespan. */
export type App = Callable<Scope, ReceiveMessage, SendMessage>
export type HttpApp = Callable<HttpScope, HttpReceiveMessage, HttpSendMessage>
export type WebSocketApp = Callable<WebSocketScope, WebSocketReceiveMessage, WebSocketSendMessage>

/** An app below a route, whose scope has that route's parameters. */
export type RoutedHttpApp<Params = PathParams> = Callable<
  HttpScope & { path_params: Params },
  HttpReceiveMessage,
  HttpSendMessage
>
export type RoutedWebSocketApp<Params = PathParams> = Callable<
  WebSocketScope & { path_params: Params },
  WebSocketReceiveMessage,
  WebSocketSendMessage
>

/** Gets every error that an app lets escape, once. */
export type ErrorHandler = (error: unknown, scope: Scope) => void

export type ForeignKind = 'connect' | 'koa' | 'fastify' | 'server' | 'fetch'

export function hasMethods(value: unknown, names: readonly string[]): boolean {
  return names.every(
    (name) => typeof (value as Record<string, unknown> | null | undefined)?.[name] === 'function',
  )
}

/** Recognises the apps of other conventions by their shape. */
export function foreignKind(value: unknown): ForeignKind | undefined {
  const has = (...names: string[]): boolean => hasMethods(value, names)
  if (typeof value === 'function' && has('handle', 'use')) return 'connect'
  if (has('callback', 'use')) return 'koa'
  if (has('ready', 'inject') && (value as { server?: unknown }).server) return 'fastify'
  if (has('listen', 'emit', 'address')) return 'server'
  return has('fetch') ? 'fetch' : undefined
}

const ADVICE: Record<ForeignKind, string> = {
  connect: 'an Express or Connect app. Write fromNode(app).',
  koa: 'a Koa app. Write fromNode(app.callback()).',
  fastify: 'a Fastify instance. Await app.ready(), then write fromNode(app.server).',
  server: 'an http.Server. Write fromNode(server).',
  fetch: 'an object with a fetch method. Write fromFetch(app).',
}

/** The error for a value that `caller` cannot take, with the call to write instead. */
export function notAnApp(caller: string, expected: string, value: unknown): AsgiError {
  const kind = foreignKind(value)
  let got = `${show(value)}. Check the import and the order of the arguments.`
  if (kind) got = ADVICE[kind]
  else if (value instanceof Promise) got = 'a promise. Await it first.'
  else if (Array.isArray(value)) got = 'an array. Write router([...]).'
  return new AsgiError('ERR_ASGI_NOT_AN_APP', `${caller}() expects ${expected}, but got ${got}`)
}

export function assertApp(value: unknown, caller: string): asserts value is App {
  if (typeof value !== 'function' || foreignKind(value)) {
    throw notAnApp(caller, 'an async (scope, receive, send) function', value)
  }
}
