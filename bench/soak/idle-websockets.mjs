import { once } from 'node:events'
import { WebSocket } from 'ws'
import { report } from './setting.mjs'

const COUNT = 10_000
const BATCH = 250
const ALLOWED_RATIO = 2.2

async function open(port, count) {
  const sockets = []
  while (sockets.length < count) {
    const batch = Array.from({ length: BATCH }, () => new WebSocket(`ws://127.0.0.1:${port}/ws/room`))
    await Promise.all(batch.map((ws) => once(ws, 'open')))
    sockets.push(...batch)
  }
  return sockets
}

async function costOfEach(server, whileOpen) {
  // The first ones load and compile the code.
  const first = await open(server.port, BATCH)
  const before = await server.ask('resources')
  const sockets = await open(server.port, COUNT)
  const after = await server.ask('resources')
  await whileOpen?.(sockets)
  for (const ws of [...first, ...sockets]) ws.terminate()
  await server.stop()
  return { rss: (after.rss - before.rss) / COUNT, heap: (after.heap - before.heap) / COUNT }
}

/** The memory of an idle, subscribed consumer beside that of a bare `ws` socket. */
export async function idleWebSockets(startServer) {
  const bare = await costOfEach(await startServer([], { env: { BARE_WS: '1' } }))
  const server = await startServer([])
  const ours = await costOfEach(server, async (sockets) => {
    const signal = AbortSignal.timeout(30_000)
    const heard = sockets.map(
      (ws) => new Promise((resolve) => ws.once('message', (data) => resolve(String(data)))),
    )
    await server.ask('publish')
    const messages = await Promise.race([Promise.all(heard), once(signal, 'abort').then(() => [])])
    const reached = messages.filter((text) => text === 'to all').length
    report(reached === COUNT, `one broadcast reached ${reached} of ${COUNT} websockets`)
  })
  const figures = (key) =>
    `${ours[key].toFixed(0)} B against ${bare[key].toFixed(0)} B, ${(ours[key] / bare[key]).toFixed(2)} times`
  report(
    ours.rss <= ALLOWED_RATIO * bare.rss,
    `each idle websocket, resident: ${figures('rss')} (on the heap: ${figures('heap')})`,
  )
}
