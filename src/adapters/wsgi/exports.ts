export { fromProxy, type ProxyOptions } from '../proxy/from-proxy.js'
export { type FromWsgiOptions, fromWsgi } from './from-wsgi.js'
export { type ToWsgiOptions, toWsgi } from './to-wsgi.js'
export type {
  StartResponse,
  WsgiApp,
  WsgiBody,
  WsgiCallable,
  WsgiEnviron,
  WsgiErrors,
  WsgiFile,
  WsgiInput,
  WsgiWrite,
} from './types.js'
