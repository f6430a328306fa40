export * from './adapters/fetch/exports.js'
export { buildEnviron, type Environ } from './environ/build-environ.js'
export { decodeEnviron } from './environ/encoding.js'
export { type SplitPath, splitPath } from './environ/paths.js'
export { scopeFromEnviron } from './environ/scope-from-environ.js'
export { validate } from './middleware/validate.js'
export { type LifespanHook, withLifespan } from './middleware/with-lifespan.js'
export type {
  App,
  ErrorHandler,
  HttpApp,
  HttpReceive,
  HttpSend,
  Receive,
  Send,
  WebSocketApp,
  WebSocketReceive,
  WebSocketSend,
} from './protocol/app.js'
export { ClientDisconnected, HttpError } from './protocol/errors.js'
export type * from './protocol/messages.js'
export type {
  ConnectionScope,
  Extensions,
  Header,
  HttpScope,
  LifespanScope,
  PathParams,
  Platform,
  Scope,
  State,
  WebSocketScope,
} from './protocol/scope.js'
export { type ProtocolRoutes, protocolRouter } from './routing/protocol-router.js'
export { router } from './routing/router.js'
export { mount, type Route, type RouteOptions, route, websocket } from './routing/routes.js'
export { type ConsumerOptions, consumer } from './websocket/consumer.js'
export type { AcceptOptions, ConsumerSocket, Denial, DenyOptions } from './websocket/consumer-socket.js'
export * from './websocket/exports.js'
export type { CloseInfo } from './websocket/inbox.js'
