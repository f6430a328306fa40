// The same small app in each convention: a JSON GET, and a JSON POST that comes back.
import { Buffer } from 'node:buffer'

export const GREETING = { hello: 'world' }
export const POSTED = { id: 42, name: 'a small JSON body', tags: ['one', 'two'] }

export function listener(req, res) {
  const answer = (value) => {
    const body = JSON.stringify(value)
    res.writeHead(200, [
      'content-type',
      'application/json',
      'content-length',
      String(Buffer.byteLength(body)),
    ])
    res.end(body)
  }
  if (req.method === 'GET') return answer(GREETING)
  const chunks = []
  req
    .on('data', (chunk) => chunks.push(chunk))
    .on('end', () => answer(JSON.parse(Buffer.concat(chunks).toString())))
}

export async function native(scope, receive, send) {
  if (scope.type !== 'http') return
  let value = GREETING
  if (scope.method !== 'GET') {
    const chunks = []
    for (let more = true; more; ) {
      const message = await receive()
      if (message.type !== 'http.request') return
      chunks.push(message.body)
      more = message.more_body
    }
    value = JSON.parse(Buffer.concat(chunks).toString())
  }
  await send({ type: 'http.response.start', status: 200, headers: [['content-type', 'application/json']] })
  await send({ type: 'http.response.body', body: JSON.stringify(value) })
}

export async function expressApp() {
  const { default: express } = await import('express')
  const app = express()
  app.get('/api/json', (_req, res) => res.json(GREETING))
  app.post('/api/json', express.json(), (req, res) => res.json(req.body))
  return app
}

export async function honoApp() {
  const { Hono } = await import('hono')
  const app = new Hono()
  app.get('/api/json', (context) => context.json(GREETING))
  app.post('/api/json', async (context) => context.json(await context.req.json()))
  return app
}

export const GIBIBYTE = 2 ** 30

export function* gibibyte() {
  const piece = Buffer.alloc(64 * 1024, 'x')
  for (let sent = 0; sent < GIBIBYTE; sent += piece.length) yield piece
}
