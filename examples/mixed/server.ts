import { consumer, fromFetch, fromNode, HttpError, mount, router, serve, websocket } from 'asgi-bridge'
import { api } from './api.js'
import { guestbook } from './guestbook.js'

const echo = consumer(
  async (socket) => {
    await socket.accept()
    for await (const message of socket) await socket.send(message)
  },
  { origins: 'same-origin' },
)

const members = consumer(async (socket) => {
  const token = new URLSearchParams(socket.scope.query_string).get('token')
  if (token !== 'example') {
    throw new HttpError(401, {
      body: 'Connect with ?token=example',
      headers: { 'www-authenticate': 'Bearer' },
    })
  }
  await socket.accept()
  await socket.send('Welcome')
})

const app = router([
  websocket('/ws/echo', echo),
  websocket('/ws/private', members),
  mount('/api', fromFetch(api)),
  mount('/', fromNode(guestbook)),
])

const { url } = await serve(app, { port: Number(process.env.PORT ?? 8000) })
console.log(`Listening on ${url}`)
