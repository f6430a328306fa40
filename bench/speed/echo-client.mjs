// node echo-client.mjs <port> <seconds>: keeps one message in flight on each of 32 websockets, and prints the count.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'

const [port, seconds] = process.argv.slice(2)
const MESSAGE = JSON.stringify({ type: 'chat', text: 'a small message' })
let echoes = 0

const sockets = Array.from(
  { length: 32 },
  () => new WebSocket(`ws://127.0.0.1:${port}`, { perMessageDeflate: false }),
)
await Promise.all(sockets.map((ws) => once(ws, 'open')))
for (const ws of sockets) {
  ws.on('message', (data, isBinary) => {
    if (isBinary || String(data) !== MESSAGE) throw new Error(`A wrong echo: ${data}`)
    echoes++
    ws.send(MESSAGE)
  }).send(MESSAGE)
}
await sleep(seconds * 1000)
console.log(echoes)
process.exit()
