// Try: curl --data-binary @package.json http://127.0.0.1:8000/checksum/package.json
import { fromWsgi, mount, router, serve, type WsgiApp } from 'asgi-bridge'

const hello: WsgiApp = function* (environ, startResponse) {
  startResponse('200 OK', [['Content-Type', 'text/plain']])
  yield 'Hello from '
  yield `${environ.SERVER_SOFTWARE}\n`
}

const app = router([
  mount('/checksum', fromWsgi(new URL('./checksum.ts', import.meta.url), { threads: 2 })),
  mount('/', fromWsgi(hello)),
])

const server = await serve(app, { port: Number(process.env.PORT ?? 8000) })
console.log(`Listening on ${server.url}`)
