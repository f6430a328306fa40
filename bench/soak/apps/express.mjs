import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import express from 'express'
import { countSlowly, pieces } from './native.mjs'

const app = express()
app.get('/down', (req, res) =>
  pipeline(Readable.from(pieces(req.url.split('?')[1]), { objectMode: false }), res),
)
app.put('/up', async (req, res) => res.send(String(await countSlowly(req))))
app.put('/echo', express.raw({ type: () => true, limit: '1mb' }), (req, res) => res.send(req.body))
// Express would log each client that leaves.
app.use((_error, _req, res, _next) => res.end())

export default app
