export { type FromCgiOptions, fromCgi } from './adapters/cgi/from-cgi.js'
export { runCgi } from './adapters/cgi/run-cgi.js'
export { fromEntry } from './adapters/entry/from-entry.js'
export type { FromEntryOptions } from './adapters/entry/options.js'
export { type FromFastCgiOptions, fromFastCgi } from './adapters/fastcgi/from-fastcgi.js'
export type { KeepAliveOptions } from './adapters/fastcgi/kept-connections.js'
export type { Rewrite } from './adapters/gateway/folder/rewrite.js'
export type { NodeHandler } from './adapters/node/from/app-server.js'
export { type FromNodeOptions, fromNode } from './adapters/node/from/from-node.js'
export { type NodeListener, type ToNodeOptions, toNode } from './adapters/node/to/to-node.js'
export { fromProxy, type ProxyOptions } from './adapters/proxy/from-proxy.js'
export { type FromPythonOptions, fromPython } from './adapters/python/from-python.js'
export { type FromWsgiOptions, fromWsgi } from './adapters/wsgi/from/from-wsgi.js'
export { type ToWsgiOptions, toWsgi } from './adapters/wsgi/to/to-wsgi.js'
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
export type { SendFileOptions } from './files/file-headers.js'
export type { FollowSymlinks } from './files/links.js'
export { sendFile } from './files/send-file.js'
export { type StaticFilesOptions, staticFiles } from './files/static-files.js'
export { proxyHeaders } from './middleware/proxy-headers.js'
export type { ProxyHeadersOptions } from './middleware/proxy-trust.js'
export type { ServeOptions } from './server/options.js'
export { type RunningServer, serve } from './server/serve.js'
export type { RequestTrace } from './server/tracing.js'
export * from './web.js'
