import { connect } from 'node:http2'
import { fromNode, serve, toNode } from 'asgi-bridge'
import { tls, trusting } from '../server/tls.js'
import { conformanceApp } from './app.js'
import { fetchOver } from './fetch-over-http2.js'
import { conformance } from './suite.js'

const quiet = { onError() {}, shutdownTimeout: 200 }

async function start(app) {
  const server = await serve(app, { port: 0, tls, http2: true, ...quiet })
  const session = connect(server.url, { ...trusting, settings: { initialWindowSize: 2 ** 20 } })
  return { ...server, fetch: fetchOver(session.on('error', () => {})) }
}

conformance('serve over HTTP/2', () => start(conformanceApp()))
conformance('fromNode(toNode(app)) over HTTP/2', () => start(fromNode(toNode(conformanceApp(), quiet))))
