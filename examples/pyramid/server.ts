// One port: a Pyramid app under /shop, and a websocket, which WSGI cannot serve, at /shop/live.
// It needs a Python with Pyramid: the active virtual environment, a .venv in this folder, or the one that PYTHON names.
import { consumer, fromPython, mount, router, serve, websocket } from 'asgi-bridge'

const shop = fromPython('production.ini', { cwd: import.meta.dirname, python: process.env.PYTHON })

const live = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(`You asked for ${message}`)
})

const server = await serve(router([websocket('/shop/live', live), mount('/shop', shop)]), {
  port: Number(process.env.PORT ?? 8000),
})
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close())
console.log(`Listening on ${server.url}/shop/`)
