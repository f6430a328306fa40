// Serves the app at TARGET under /legacy, websockets included. With no TARGET, a small Node server stands in.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { fromProxy, mount, router, serve } from 'asgi-bridge'

async function standIn(): Promise<string> {
  const upstream = createServer((req, res) => {
    res.setHeader('content-type', 'application/json')
    res.end(JSON.stringify({ url: req.url, prefix: req.headers['x-forwarded-prefix'] }))
  })
  await once(upstream.listen(0, '127.0.0.1'), 'listening')
  return `http://127.0.0.1:${(upstream.address() as AddressInfo).port}`
}

const app = router([mount('/legacy', fromProxy({ target: process.env.TARGET ?? (await standIn()) }))])

const server = await serve(app, { port: Number(process.env.PORT ?? 8000) })
console.log(`Listening on ${server.url}/legacy`)
