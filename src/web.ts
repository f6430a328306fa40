export { ALREADY_HANDLED, type FetchContext, type FetchHandler } from './adapters/fetch/fetch-call.js'
export { type FromFetchOptions, fromFetch } from './adapters/fetch/from-fetch.js'
export { type FetchListener, type ToFetchOptions, toFetch } from './adapters/fetch/to-fetch.js'
export {
  type FetchModule,
  type ToFetchModuleOptions,
  toFetchModule,
} from './adapters/fetch/to-fetch-module.js'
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
export { type Broadcast, type BroadcastOptions, createBroadcast } from './websocket/broadcast.js'
export { type ConsumerOptions, consumer } from './websocket/consumer.js'
export type { AcceptOptions, ConsumerSocket, Denial, DenyOptions } from './websocket/consumer-socket.js'
export type { CloseInfo } from './websocket/inbox.js'
export type { RedisClient } from './websocket/redis-clients.js'
export type { SocketSubscription } from './websocket/socket-subscriber.js'
export type { Subscription } from './websocket/subscription.js'
