import { mount, router, serve, validate } from 'asgi-bridge'
import { conformance, HTTP_CASES, WEBSOCKET_CASES } from '../../conformance/suite.js'
import { NEWEST, OLDEST, pythonApp } from './pythons.js'

const INTERFACES = [
  ['conformance_wsgi', HTTP_CASES],
  ['conformance_asgi', { ...HTTP_CASES, ...WEBSOCKET_CASES }],
]
const SETTINGS = [
  ['Python 3.10', OLDEST, ''],
  ['the newest Python, under a mount', NEWEST, '/below'],
]

for (const [target, cases] of INTERFACES) {
  for (const [name, python, prefix] of SETTINGS) {
    const start = async () => {
      const app = router([mount(prefix || '/', validate(pythonApp(target, { python }).app))])
      const server = await serve(app, { port: 0, onError() {}, shutdownTimeout: 200 })
      return { ...server, url: server.url + prefix }
    }
    conformance(`${target} on ${name}`, start, { cases })
  }
}
