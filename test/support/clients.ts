import { on, once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { connect } from 'node:net'
import { onTestFinished } from 'vitest'
import { WebSocket } from 'ws'

/** One request by Node's own client, which sends `path` as it is. Rejects if the response breaks off. */
export function request(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const interim = []
    const req = httpRequest(url, { agent: false, ...options }, async (res) => {
      try {
        const bytes = Buffer.concat(await res.toArray())
        const { statusCode: status, statusMessage: reason, headers, rawHeaders, trailers } = res
        resolve({ status, reason, headers, rawHeaders, trailers, interim, bytes, text: bytes.toString() })
      } catch (error) {
        reject(error)
      }
    })
    req.on('information', (info) => interim.push(info))
    req.on('error', reject).end(body)
  })
}

/** A TCP connection that the test writes by hand. `text` holds what has come, as a byte string. */
export async function rawConnection(port, first = '') {
  const socket = connect(port, '127.0.0.1')
  onTestFinished(() => socket.destroy())
  const connection = {
    socket,
    text: '',
    write: (text) => socket.write(text, 'latin1'),
    /** Resolves with all that came, once the connection has closed. */
    closed: new Promise((resolve) => socket.on('close', () => resolve(connection.text))),
    async until(pattern) {
      while (!connection.text.match(pattern)) {
        if (socket.destroyed)
          throw new Error(`Closed before ${pattern}, after: ${connection.text.slice(0, 500)}`)
        await new Promise((resolve) => {
          const wake = () => resolve(socket.off('data', wake).off('close', wake))
          socket.on('data', wake).on('close', wake)
        })
      }
      return connection.text
    },
  }
  socket.on('error', (error) => Object.assign(connection, { error }))
  socket.on('data', (chunk) => {
    connection.text += chunk.toString('latin1')
  })
  await once(socket, 'connect')
  if (first) connection.write(first)
  return connection
}

export const handshake = (path = '/', extra = '') =>
  `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
  `Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n${extra}\r\n`

/** Opens a websocket. A refusal rejects with an error that has its `status`, `headers` and `body`. */
export function openSocket(url, { protocols, ...options } = {}) {
  const ws = new WebSocket(url, protocols, options)
  onTestFinished(() => ws.terminate())
  const messages = on(ws, 'message')
  const closed = new Promise((resolve) =>
    ws.on('close', (code, reason) => resolve({ code, reason: String(reason) })),
  )
  const next = async () => {
    const [data, isBinary] = (await messages.next()).value
    return isBinary ? data : String(data)
  }
  return new Promise((resolve, reject) => {
    ws.on('error', reject)
    ws.on('upgrade', ({ headers }) => ws.on('open', () => resolve({ ws, headers, next, closed })))
    ws.on('unexpected-response', (_req, res) => {
      const { statusCode: status, headers } = res
      res.toArray().then((chunks) => {
        reject(Object.assign(new Error(`Refused with ${status}`), { status, headers, body: chunks.join('') }))
      }, reject)
    })
  })
}
