import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { ask, mebibytes, report } from './setting.mjs'

const HEAP_CAP_MIB = 96
const SECONDS = 10
const ADAPTERS = ['native', 'fromNode', 'fromFetch', 'toFetch', 'fromProxy']

function slowHeads(port, count) {
  const sockets = Array.from({ length: count }, () => connect(port, '127.0.0.1').on('error', () => {}))
  for (const socket of sockets) socket.write('GET /native/down?1 HTTP/1.1\r\nHost: a\r\n')
  const drip = setInterval(() => {
    for (const socket of sockets) socket.write('X-Slow: 1\r\n')
  }, 500)
  return [...sockets, { destroy: () => clearInterval(drip) }]
}

function stalledReaders(port, count) {
  return Array.from({ length: count }, (_, i) => {
    const socket = connect(port, '127.0.0.1').on('error', () => {})
    socket.pause().write(`GET /${ADAPTERS[i % ADAPTERS.length]}/down?${2 ** 30} HTTP/1.1\r\nHost: a\r\n\r\n`)
    return socket
  })
}

/** Clients that send as fast as they can and read nothing, to a consumer that echoes and to one that never reads. */
function floods(port, count) {
  return Array.from({ length: count }, (_, i) => {
    const ws = new WebSocket(`ws://127.0.0.1:${port}/ws/${i % 2 ? 'echo' : 'deaf'}`).on('error', () => {})
    const message = 'x'.repeat(i % 4 < 2 ? 16 : 65536)
    const burst = (error) => {
      if (error) return
      for (let sent = 1; sent < 20; sent++) ws.send(message)
      ws.send(message, (failure) => setImmediate(burst, failure))
    }
    ws.on('open', () => burst(ws.pause()))
    return { destroy: () => ws.terminate() }
  })
}

async function wellBehaved(port) {
  const waits = []
  for (const end = Date.now() + SECONDS * 1000; Date.now() < end; await sleep(20)) {
    const began = performance.now()
    const signal = AbortSignal.timeout(SECONDS * 1000)
    const response = await ask(port, { path: '/fromNode/down?5', signal })
    const ws = new WebSocket(`ws://127.0.0.1:${port}/ws/echo`)
    await once(ws, 'open', { signal })
    const [echo] = await once(ws.send('hello') ?? ws, 'message', { signal })
    ws.terminate()
    if (`${await response.toArray()} ${echo}` !== 'xxxxx hello') throw new Error('A wrong answer')
    waits.push(performance.now() - began)
  }
  return waits.sort((a, b) => a - b)
}

/** Three kinds of bad client at once, against a server whose heap is capped. */
export async function abuse(startServer) {
  const server = await startServer(ADAPTERS, { flags: [`--max-old-space-size=${HEAP_CAP_MIB}`] })
  const clients = []
  const waves = [
    ...Array(8).fill(() => slowHeads(server.port, 250)),
    () => stalledReaders(server.port, 200),
    () => floods(server.port, 40),
  ]
  // In waves that fit the kernel's backlog. A request behind each shows that the server has taken it.
  for (const wave of waves) {
    clients.push(...wave())
    await (await ask(server.port, { path: '/native/down?1' })).toArray()
  }
  const waits = await wellBehaved(server.port)
  const [peak, { errors }] = [await server.ask('peak'), await server.ask('resources')]
  for (const client of clients) client.destroy()
  await server.stop()
  report(
    errors.length === 0,
    `2000 slow heads, 200 stalled readers and 40 websocket floods, heap capped at ${HEAP_CAP_MIB} MiB: peak ${mebibytes(peak)}; ` +
      `a good client had ${waits.length} requests and echoes answered, in a median ${waits[waits.length >> 1].toFixed(0)} ms`,
  )
}
