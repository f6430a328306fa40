// node paced-client.mjs <port> <seconds> <rate>: sends GETs at a fixed rate, and prints the 99th percentile of their latency.
import { once } from 'node:events'
import { connect } from 'node:net'
import { GREETING } from './apps.mjs'

const CONNECTIONS = 32
const REQUEST = 'GET /api/json HTTP/1.1\r\nHost: localhost\r\n\r\n'
const [port, seconds, rate] = process.argv.slice(2).map(Number)
const total = seconds * rate
const latencies = []
const idle = []
let start
let sent = 0

for (let i = 0; i < CONNECTIONS; i++) {
  const connection = { socket: connect({ port, host: '127.0.0.1', noDelay: true }), due: 0, text: '' }
  await once(connection.socket, 'connect')
  connection.socket.setEncoding('latin1').on('data', (text) => {
    connection.text += text
    if (!connection.text.endsWith(JSON.stringify(GREETING)) && !connection.text.endsWith('\r\n0\r\n\r\n'))
      return
    // From when it was due, so that a stalled server is charged for the requests that had to wait.
    latencies.push(performance.now() - connection.due)
    connection.text = ''
    idle.push(connection)
  })
  idle.push(connection)
}

// A timer is too coarse, and this process has a core of its own.
function pace() {
  start ??= performance.now()
  while (sent < total && idle.length > 0 && start + (sent * 1000) / rate <= performance.now()) {
    const connection = idle.shift()
    connection.due = start + (sent++ * 1000) / rate
    connection.socket.write(REQUEST)
  }
  if (performance.now() - start > seconds * 1000 + 30_000)
    throw new Error('The server has stopped answering.')
  if (latencies.length < total) return setImmediate(pace)
  console.log(latencies.sort((a, b) => a - b)[Math.floor(total * 0.99)])
  process.exit(0)
}
pace()
