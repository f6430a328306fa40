import { createServer } from 'node:http'
import { fromNode, mount, router, serve, toNode, validate } from 'asgi-bridge'
import { conformanceApp } from './app.js'
import { conformance, HTTP_CASES, WEBSOCKET_CASES } from './suite.js'

const quiet = { onError() {}, shutdownTimeout: 200 }
const start = (app) => serve(app, { port: 0, ...quiet })
const cases = { ...HTTP_CASES, ...WEBSOCKET_CASES }

function roundTrip() {
  const listener = toNode(conformanceApp(), quiet)
  return validate(fromNode(createServer(listener).on('upgrade', listener.upgrade)))
}

/** Middleware that takes its time over each message, as one that logs or compresses might. */
const dawdling = (app) => (scope, receive, send) =>
  app(
    scope,
    async () => ({ ...(await receive()) }),
    async (message) => {
      await new Promise(setImmediate)
      await send(message)
    },
  )

conformance('serve', () => start(conformanceApp()), { cases })
conformance('fromNode(toNode(app))', () => start(roundTrip()), { cases })
conformance(
  'fromNode(toNode(app)) under a mount and slow middleware',
  async () => {
    const server = await start(router([mount('/below', dawdling(roundTrip()))]))
    return { ...server, url: `${server.url}/below` }
  },
  { cases },
)
