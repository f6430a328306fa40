// A handler that takes websockets in its runtime's own way, by hand and through Hono's helpers.
import { Hono } from 'hono'

// Each of these loads only on its own runtime.
const { upgradeWebSocket, websocket: honoWebsocket } = await ('Bun' in globalThis
  ? import('hono/bun')
  : 'Deno' in globalThis
    ? import('hono/deno')
    : import('hono/cloudflare-workers'))

function answer(ws, data, url) {
  if (data === 'bye') ws.close(4001, 'bye')
  else ws.send(`${data} at ${new URL(url).pathname}`)
}

function byHand(request, server) {
  const { url } = request
  const headers = { 'set-cookie': 'a=1', 'sec-websocket-protocol': 'b' }
  if ('Bun' in globalThis) {
    server.upgrade(request, { headers, data: { url } })
    return undefined
  }
  if ('Deno' in globalThis) {
    const { socket, response } = Deno.upgradeWebSocket(request)
    for (const header of Object.entries(headers)) response.headers.set(...header)
    socket.onmessage = ({ data }) => answer(socket, data, url)
    return response
  }
  const [webSocket, socket] = Object.values(new WebSocketPair())
  socket.accept()
  socket.addEventListener('message', ({ data }) => answer(socket, data, url))
  return new Response(null, { status: 101, headers, webSocket })
}

const hono = new Hono()
  .get(
    '/hono',
    upgradeWebSocket(({ req: { url } }) => ({ onMessage: ({ data }, ws) => answer(ws, data, url) })),
  )
  .get('/page', (c) => c.text('secret'))
  .get('/refused', (c) => c.text('Who are you?', 401, { 'www-authenticate': 'Basic' }))

export default {
  fetch: (request, ...args) =>
    new URL(request.url).pathname === '/hand' ? byHand(request, ...args) : hono.fetch(request, ...args),
  websocket: {
    open: (ws) => ws.data.events && honoWebsocket.open(ws),
    message: (ws, data) => (ws.data.events ? honoWebsocket.message(ws, data) : answer(ws, data, ws.data.url)),
    ping: (ws, data) => ws.send(`pinged with ${data}`),
  },
  hostname: '127.0.0.1',
}
