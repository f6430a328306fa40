// The app behind both set-ups in this folder. To run it alone: npx asgi-bridge examples/deploy/app.js
import { consumer, createBroadcast, fromNode, mount, router, websocket, withLifespan } from 'asgi-bridge'
import express from 'express'
import { createClient } from 'redis'

// Without Redis, a message reaches only the websockets of its own process.
const { REDIS_URL } = process.env
const broadcast = createBroadcast({ redis: REDIS_URL ? createClient({ url: REDIS_URL }) : undefined })

const site = express()

site.all('/', express.text(), (req, res) => {
  const { ip, protocol, host, baseUrl, body } = req
  res.json({ ip, protocol, host, prefix: baseUrl, body, pid: process.pid })
})

site.get('/events', (_req, res) => {
  res.type('text/event-stream')
  const tick = () => res.write(`data: ${new Date().toISOString()}\n\n`)
  const timer = setInterval(tick, 1000)
  res.on('close', () => clearInterval(timer))
  tick()
})

const chat = consumer(
  async (socket) => {
    await socket.accept()
    await socket.subscribe(broadcast, 'chat')
    await socket.send(`Welcome to process ${process.pid}`)
    for await (const message of socket) await broadcast.publish('chat', message)
  },
  { origins: 'same-origin' },
)

const routes = router([websocket('/chat', chat), mount('/', fromNode(site))])

export default withLifespan(routes, () => () => broadcast.close())
