// Runs `serve` on the runtime that is given this file, with the options in its first argument.
import { fromNode, fromProxy, mount, route, router, serve } from '../../../src/index.js'
import { conformanceApp } from '../../conformance/app.js'
import { httpApp, readBody, reply, replyJson } from '../../support/apps.js'

const notes = new Map()
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))
const at = (path, app) => route(path, httpApp(app))

const app = router([
  at('/count', async ({ http_version }, receive, send) => {
    let bytes = 0
    for (let more = true; more; ) {
      const message = await receive()
      if (message.type !== 'http.request') return
      bytes += message.body.length
      more = message.more_body
    }
    await replyJson(send, [http_version, bytes])
  }),
  at('/late/:id', async ({ path_params }, receive, send) => {
    await pause(300)
    const body = await readBody(receive)
    notes.set(path_params.id, body ? new TextDecoder().decode(body) : 'broken')
    await reply(send)
  }),
  at('/silent/:ms', ({ path_params }, _receive, send) =>
    pause(Number(path_params.ms)).then(() => reply(send, 'at last')),
  ),
  at('/script', async ({ query_string }, _receive, send) => {
    for (const message of JSON.parse(decodeURIComponent(query_string))) await send(message)
  }),
  mount(
    '/wrapped',
    fromNode((req, res) => req.pipe(res)),
  ),
  mount('/proxy/:port', (scope, receive, send) =>
    fromProxy({ target: `http://127.0.0.1:${scope.path_params?.port ?? 1}` })(scope, receive, send),
  ),
  mount('/', conformanceApp(notes)),
])

const onError = (error) => console.log(`reported: ${error.message}`)
const server = await serve(app, { port: 0, onError, ...JSON.parse(process.argv[2]) })
process.once('SIGTERM', () => server.close().then(() => process.exit()))
console.log(`listening on ${server.url}`)
