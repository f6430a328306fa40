// One port: a Pyramid app under /shop, and a websocket, which WSGI cannot serve, at /shop/live.
// It needs a Python with Pyramid and waitress. Set PYTHON if that is not `python3`.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { consumer, fromProxy, mount, router, serve, websocket, withLifespan } from 'asgi-bridge'

const folder = mkdtempSync(join(tmpdir(), 'shop-'))
const socketPath = join(folder, 'waitress.sock')
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))

const shop = withLifespan(fromProxy({ target: `unix:${socketPath}` }), async () => {
  const python = spawn(process.env.PYTHON ?? 'python3', [join(import.meta.dirname, 'shop.py'), socketPath], {
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(python, 'exit')
  const ready = await Promise.race([once(python.stdout, 'data'), exited.then(() => undefined)])
  if (!ready) throw new Error('waitress did not start')
  return async () => {
    python.kill()
    await exited
  }
})

const live = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(`You asked for ${message}`)
})

const server = await serve(router([websocket('/shop/live', live), mount('/shop', shop)]), {
  port: Number(process.env.PORT ?? 8000),
})
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close())
console.log(`Listening on ${server.url}/shop/`)
