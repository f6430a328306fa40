// Chat rooms. A native consumer holds the websockets, and a wrapped Express route publishes into the same rooms.
// With REDIS_URL set, any number of these processes share their rooms.
import {
  consumer,
  createBroadcast,
  fromNode,
  HttpError,
  mount,
  router,
  serve,
  staticFiles,
  websocket,
} from 'asgi-bridge'
import express from 'express'
import { createClient } from 'redis'

const MAX_NAME = 32

const { PORT = '8000', REDIS_URL } = process.env
const broadcast = createBroadcast({ redis: REDIS_URL ? createClient({ url: REDIS_URL }) : undefined })
const post = (room: string, entry: { name?: string; text: string }) =>
  broadcast.publish(room, JSON.stringify(entry))

const chat = consumer<{ room: string }>(
  async (socket) => {
    const { room } = socket.params
    const name = new URLSearchParams(socket.scope.query_string).get('name')?.trim()
    if (!name || name.length > MAX_NAME)
      throw new HttpError(400, { body: `Give a ?name= of 1 to ${MAX_NAME} characters.` })

    await socket.subscribe(broadcast, room)
    await socket.accept()
    await post(room, { text: `${name} has joined` })
    for await (const text of socket) if (typeof text === 'string') await post(room, { name, text })
    await post(room, { text: `${name} has left` })
  },
  { origins: 'same-origin' },
)

// curl --json '{"text": "Lunch is here"}' http://127.0.0.1:8000/api/rooms/lobby/announcements
const api = express().post('/rooms/:room/announcements', express.json(), async (req, res) => {
  const text: unknown = req.body?.text
  if (typeof text !== 'string') return void res.status(400).json({ error: 'Send {"text": "..."} as JSON.' })
  await post(req.params.room, { text })
  res.sendStatus(204)
})

const app = router([
  websocket('/ws/:room', chat),
  mount('/api', fromNode(api)),
  mount('/', staticFiles(new URL('public', import.meta.url))),
])

const server = await serve(app, { port: Number(PORT), maxMessageBytes: 4096 })
console.log(`Open ${server.url}/ in two windows`)
