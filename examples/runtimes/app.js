// One app for every runtime. The other files in this folder each start it on one.
import { consumer, fromFetch, fromNode, mount, router, websocket } from 'asgi-bridge'
import express from 'express'
import { Hono } from 'hono'

const site = express()
site.get('/', (_req, res) => {
  res.type('text').send('Express says hello. Try /api/host, or a websocket to /ws.\n')
})

const api = new Hono()
api.get('/host', (c) => c.json({ host: c.env.scope.platform.name }))

const echo = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(message)
})

export const app = router([websocket('/ws', echo), mount('/api', fromFetch(api)), mount('/', fromNode(site))])
