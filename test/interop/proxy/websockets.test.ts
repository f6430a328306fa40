// Odd websocket servers through nginx, which passes bytes, and through fromProxy, which passes messages.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { WebSocket, WebSocketServer } from 'ws'
import { signal } from '../../support/apps.js'
import { behindBoth, fieldsOf, TIMEOUT } from './fronts.js'

const digest = (data) => createHash('sha1').update(data).digest('base64')
const noted = (data, isBinary) => [isBinary, data.length, digest(data)]
const sending = (act) => (ws) => {
  act(ws)
  ws.close(1000)
}
const fragments = (ws, count) => {
  for (let i = 1; i <= count; i++) ws.send('é', { fin: i === count })
}

/** What each side does. `lines` go into the 101, and `raw` answers the handshake by hand. */
const CASES = {
  'an odd path, cookies and an origin': {
    path: '//a%2Fb/../c?d=//',
    options: { origin: 'https://shop.example', headers: { cookie: 'a=1', x_under: 'caf\xe9' } },
  },
  'cookies and other headers on the 101': { lines: ['Set-Cookie: a=1', 'Set-Cookie: b=2', 'X-A:'] },
  'a 101 of 20 KB': { lines: [`X-A: ${'a'.repeat(20_000)}`] },
  'a 101 of 1500 headers': { lines: Array.from({ length: 1500 }, (_, i) => `X-${i}: ${i}`) },
  'the second subprotocol is chosen': { protocols: ['a', 'B.b'], choice: 'B.b' },
  'no subprotocol is chosen': { protocols: ['a'] },
  'a subprotocol that was not offered': { protocols: ['a'], choice: 'b' },
  'a 100 before the 101': { before: 'HTTP/1.1 100 Continue\r\n\r\n' },
  'a message in the packet of the 101': { raw: (accept) => `${accept}\r\n\x81\x02hi\x88\x02\x03\xe8` },
  'bytes above ASCII on the 101': { raw: (accept) => `${accept}X-A: caf\xe9\r\n\r\n\x88\x00` },
  'a 101 with the wrong key': { raw: (accept) => `${accept.replace('Accept: ', 'Accept: x')}\r\n` },
  'text that is no UTF-8': { raw: (accept) => `${accept}\r\n\x81\x01\xff` },
  'an offer of compression': { options: { perMessageDeflate: true } },
  ...Object.fromEntries(
    Object.entries({
      'empty messages': sending((ws) => [ws.send(''), ws.send(Buffer.alloc(0))]),
      'a byte order mark, a NUL and an emoji': sending((ws) => ws.send('\ufeff\0😀')),
      'a message of 10 MB': sending((ws) => ws.send(Buffer.alloc(10_000_000, 7))),
      'a message in 1000 fragments': sending((ws) => fragments(ws, 1000)),
      '2000 messages and the close at once': sending((ws) =>
        Array.from({ length: 2000 }, (_, i) => ws.send(`${i}`)),
      ),
      'a ping': sending((ws) => ws.ping('hello')),
      'a close with no code': (ws) => ws.close(),
      'a close with 1001': (ws) => ws.close(1001),
      'a close with 1014': (ws) => ws.close(1014),
      'a close with 4999 and the longest reason': (ws) => ws.close(4999, `${'é'.repeat(61)}.`),
      'a message and no close frame': (ws) => ws.send('last', () => ws.terminate()),
    }).flatMap(([title, act]) => [
      [`${title}, from the server`, { server: act }],
      [`${title}, from the client`, { client: act }],
    ]),
  ),
  'silence for longer than the timeout': { server: (ws) => setTimeout(() => ws.close(1000), 1.5 * TIMEOUT) },
}

/** What one end hears until the close. */
function hear(ws) {
  const heard = { messages: [], pings: [] }
  ws.on('message', (data, isBinary) => heard.messages.push(noted(data, isBinary)))
  ws.on('ping', (data) => heard.pings.push(String(data)))
  ws.on('error', () => Object.assign(heard, { failed: true }))
  return new Promise((resolve) => {
    ws.on('close', (code, reason) => resolve({ ...heard, code, reason: String(reason) }))
  })
}

let current
const server = new WebSocketServer({
  noServer: true,
  perMessageDeflate: true,
  handleProtocols: () => current.choice ?? false,
}).on('headers', (lines) => lines.push(...(current.lines ?? [])))

const upstream = createServer().on('upgrade', (req, socket, head) => {
  const { raw, before = '', client, server: act = client ? () => {} : (ws) => ws.close(1000), done } = current
  const {
    'sec-websocket-key': [key],
    'sec-websocket-protocol': offers,
    ...headers
  } = fieldsOf(req.rawHeaders)
  const request = { url: req.url, headers, offers: offers?.join().replaceAll(' ', '') }
  if (raw) {
    const accept = digest(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
    const lines = `HTTP/1.1 101 Go\r\nUpgrade: WebSocket\r\nConnection: upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n`
    socket.on('data', () => socket.end()).write(raw(lines), 'latin1')
    return done.resolve({ request })
  }
  socket.write(before)
  server.handleUpgrade(req, socket, head, (ws) => {
    hear(ws).then((heard) => done.resolve({ request, heard }))
    act(ws)
  })
})
const compare = behindBoth(upstream)

for (const [title, given] of Object.entries(CASES)) {
  compare(title, async (port) => {
    current = { ...given, done: signal() }
    const ws = new WebSocket(`ws://127.0.0.1:${port}`, given.protocols, {
      perMessageDeflate: false,
      maxHeaderSize: 2 ** 20,
      ...given.options,
      headers: { host: 'shop.example', ...given.options?.headers },
      finishRequest: (req) => Object.assign(req, { path: given.path ?? '/', maxHeadersCount: 0 }).end(),
    })
    const answer = {}
    ws.on('upgrade', (res) => {
      const { 'sec-websocket-accept': _accept, upgrade: _upgrade, ...headers } = fieldsOf(res.rawHeaders)
      Object.assign(answer, { status: 101, headers })
    })
    ws.on('unexpected-response', (_req, res) => {
      answer.status = res.statusCode
      ws.terminate()
    })
    once(ws, 'open').then(
      () => given.client?.(ws),
      () => {},
    )
    const [client, atServer] = await Promise.all([hear(ws), current.done])
    // A client that fails the handshake leaves at a time of its own.
    return {
      ...answer,
      client,
      request: atServer.request,
      server: client.failed ? undefined : atServer.heard,
    }
  })
}
