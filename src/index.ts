export { type FromCgiOptions, fromCgi } from './adapters/cgi/from-cgi.js'
export { runCgi } from './adapters/cgi/run-cgi.js'
export { type FromFastCgiOptions, fromFastCgi } from './adapters/fastcgi/from-fastcgi.js'
export { fromNode, type NodeHandler } from './adapters/node/from-node.js'
export { type NodeListener, type ToNodeOptions, toNode } from './adapters/node/to-node.js'
export { fromProxy, type ProxyOptions } from './adapters/proxy/from-proxy.js'
export { type FromWsgiOptions, fromWsgi } from './adapters/wsgi/from-wsgi.js'
export { type ToWsgiOptions, toWsgi } from './adapters/wsgi/to-wsgi.js'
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
} from './adapters/wsgi/types.js'
export type { SendFileOptions } from './middleware/file-headers.js'
export { proxyHeaders } from './middleware/proxy-headers.js'
export type { ProxyHeadersOptions } from './middleware/proxy-trust.js'
export { sendFile } from './middleware/send-file.js'
export { type StaticFilesOptions, staticFiles } from './middleware/static-files.js'
export type { ServeOptions } from './server/options.js'
export { type RunningServer, serve } from './server/serve.js'
export type { RequestTrace } from './server/tracing.js'
export * from './web.js'
