import { fromProxy, mount, router, serve, validate } from 'asgi-bridge'
import { conformanceApp } from './app.js'
import { conformance, HTTP_CASES, WEBSOCKET_CASES } from './suite.js'

const start = (app) => serve(app, { port: 0, onError() {}, shutdownTimeout: 200 })
const cases = { ...HTTP_CASES, ...WEBSOCKET_CASES }

async function behindProxy(prefix) {
  const upstream = await start(conformanceApp())
  const front = await start(router([mount(prefix || '/', validate(fromProxy({ target: upstream.url })))]))
  return { url: front.url + prefix, close: () => front.close().then(() => upstream.close()) }
}

conformance('fromProxy', () => behindProxy(''), { cases })
conformance('fromProxy under a mount', () => behindProxy('/below'), { cases })
