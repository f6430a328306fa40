export { type FromFetchOptions, fromFetch } from './adapters/fetch/from/from-fetch.js'
export { ALREADY_HANDLED, type FetchContext, type FetchHandler } from './adapters/fetch/from/handler-call.js'
export { useLightFetch } from './adapters/fetch/from/node/light-fetch.js'
export { type FetchListener, type ToFetchOptions, toFetch } from './adapters/fetch/to/to-fetch.js'
export {
  type FetchModule,
  type ToFetchModuleOptions,
  toFetchModule,
} from './adapters/fetch/to/to-fetch-module.js'
export { type Broadcast, type BroadcastOptions, createBroadcast } from './broadcast/broadcast.js'
export type { RedisClient } from './broadcast/redis-clients.js'
export type { Subscription } from './broadcast/subscription.js'
export { buildEnviron, type Environ } from './environ/build-environ.js'
export { decodeEnviron } from './environ/encoding.js'
export { type SplitPath, splitPath } from './environ/paths.js'
export { scopeFromEnviron } from './environ/scope-from-environ.js'
export { prefixRedirects } from './middleware/prefix-redirects.js'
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
export type { CloseInfo } from './websocket/inbox.js'
export type { SocketSubscription } from './websocket/socket-subscriber.js'
