import { createServer } from 'node:http'
import { fromNode, fromProxy, toNode } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { openSession, tls } from '../../server/tls.js'
import { handshake, openSocket, rawConnection } from '../../support/clients.js'
import { listening, served } from '../../support/servers.js'
import { rawUpstream } from './upstreams.js'

const refusing = (fields) =>
  rawUpstream((socket) => socket.end(`HTTP/1.1 401 No\r\n${fields}Content-Length: 0\r\n\r\n`))
const LARGE = `X-A: ${'a'.repeat(20_000)}\r\n`

describe.each([
  ['a response', 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'],
  ["a websocket's refusal", handshake()],
])('the head of %s', (_name, text) => {
  const headAt = async ({ port }) => (await rawConnection(port, text)).until('\r\n\r\n')

  test.each([
    ["serve's maxHeaderBytes", {}, { maxHeaderBytes: 65_536 }],
    ["serve's lifted limit", {}, { maxHeaderBytes: 0 }],
    ['its own maxHeaderBytes', { maxHeaderBytes: 65_536 }, {}],
    ['its own lifted limit', { maxHeaderBytes: 0 }, {}],
  ])('may be as large as %s allows', async (_limit, own, hosts) => {
    const proxy = fromProxy({ target: (await refusing(LARGE)).url, ...own })
    expect(await headAt(await served(proxy, hosts))).toContain(LARGE)
  })

  test('under toNode, it may be as large as the server allows', async () => {
    const listener = toNode(fromProxy({ target: (await refusing(LARGE)).url }))
    const server = createServer({ maxHeaderSize: 65_536 }, listener).on('upgrade', listener.upgrade)
    expect(await headAt(await listening(server))).toContain(LARGE)
  })

  test('past the limit it is a 502, and the report names the option', async () => {
    const server = await served(fromProxy({ target: (await refusing(LARGE)).url }))
    expect(await headAt(server)).toMatch(/^HTTP\/1.1 502/)
    await expect
      .poll(() => server.errors)
      .toMatchObject([{ message: expect.stringContaining('maxHeaderBytes') }])
  })

  test('no header is dropped, however many there are', async () => {
    const fields = `${'A: 1\r\n'.repeat(2500)}Z: last\r\n`
    expect(await headAt(await served(fromProxy({ target: (await refusing(fields)).url })))).toContain(fields)
  })
})

test.each([{}, { tls }])("serve's maxHeaderBytes counts over HTTP/2 too (%#)", async (options) => {
  const proxy = fromProxy({ target: (await refusing(LARGE)).url })
  const client = await openSession(
    (await served(proxy, { maxHeaderBytes: 65_536, http2: true, ...options })).url,
  )
  expect((await client.request('/')).headers['x-a']).toHaveLength(20_000)
})

function sending(act) {
  const server = createServer()
  new WebSocketServer({ server }).on('connection', act)
  return server
}

test("an upstream's message past maxMessageBytes ends the websocket, and the report names the option", async () => {
  const { url } = await listening(sending((ws) => [ws.send('x'.repeat(10)), ws.send('x'.repeat(11))]))
  const { wsUrl, errors } = await served(fromProxy({ target: url, maxMessageBytes: 10 }))
  const { next, closed } = await openSocket(wsUrl)
  expect([await next(), (await closed).code]).toEqual(['x'.repeat(10), 1006])
  await expect.poll(() => errors).toMatchObject([{ message: expect.stringContaining('maxMessageBytes') }])
})

test.each([
  ['an upstream', async (server) => fromProxy({ target: (await listening(server)).url })],
  ['a wrapped app', fromNode],
])('a message from %s may have more fragments than the default of ws', async (_source, app) => {
  const server = sending((ws) => {
    for (let i = 1; i <= 17_000; i++) ws.send('x', { fin: i === 17_000 })
  })
  expect(await (await openSocket((await served(await app(server))).wsUrl)).next()).toHaveLength(17_000)
})
