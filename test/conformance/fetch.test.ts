import { fromFetch, mount, router, serve, toFetch, validate } from 'asgi-bridge'
import { conformanceApp } from './app.js'
import { conformance } from './suite.js'

const quiet = { onError() {}, shutdownTimeout: 200 }
const roundTrip = () => validate(fromFetch(toFetch(conformanceApp(), quiet)))

function direct(app) {
  const handler = toFetch(app, quiet)
  return {
    url: 'http://localhost',
    fetch: (url, init) => handler(new Request(url, init)),
    close: handler.close,
  }
}

conformance('toFetch', () => direct(conformanceApp()))
conformance('toFetch(fromFetch(toFetch(app)))', () => direct(roundTrip()))
conformance('fromFetch(toFetch(app))', () => serve(roundTrip(), { port: 0, ...quiet }))
conformance('fromFetch(toFetch(app)) under a mount', async () => {
  const server = await serve(router([mount('/below', roundTrip())]), { port: 0, ...quiet })
  return { ...server, url: `${server.url}/below` }
})
