export { fromNode, type NodeHandler } from './adapters/node/from-node.js'
export { type NodeListener, type ToNodeOptions, toNode } from './adapters/node/to-node.js'
export { type RunningServer, type ServeOptions, serve } from './server/serve.js'
export * from './web.js'
