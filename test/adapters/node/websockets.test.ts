import { once } from 'node:events'
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { consumer, fromNode, mount, router, toNode, websocket } from 'asgi-bridge'
import express from 'express'
import { Server as SocketIoServer } from 'socket.io'
import { io } from 'socket.io-client'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { signal } from '../../support/apps.js'
import { handshake, openSocket, rawConnection, request } from '../../support/clients.js'
import { listening, served } from '../../support/servers.js'

const greeter = (text) =>
  consumer(async (socket) => {
    await socket.accept()
    await socket.send(text)
    await socket.closed
  })

/** The value once it has stopped changing. That nothing more happens has no event to wait for. */
async function steady(read) {
  let before
  do {
    before = read()
    await sleep(100)
  } while (read() !== before)
  return before
}

describe('the Node host', () => {
  test.each([
    ['an unmasked frame', '\x81\x01a', 1002],
    ['text that is no UTF-8', '\x81\x81\0\0\0\0\xff', 1007],
  ])('%s closes its own connection, and the consumer hears of it', async (_name, frame, code) => {
    const closed = signal()
    const app = consumer((socket) => socket.accept().then(() => socket.closed.then(closed.resolve)))
    const { port, wsUrl, errors } = await served(app)
    const bystander = await openSocket(wsUrl)
    const connection = await rawConnection(port, handshake())
    await connection.until('101')
    connection.write(frame)
    expect([(await closed).code, errors]).toEqual([code, []])
    await once(bystander.ws.ping() ?? bystander.ws, 'pong')
  })

  test('a bad handshake is a 400 that the app never sees', async () => {
    const { port, errors } = await served(consumer(() => Promise.reject(new Error('called'))))
    const { closed } = await rawConnection(port, handshake().replace('Version: 13', 'Version: 1'))
    expect([await closed, errors]).toEqual([expect.stringMatching(/^HTTP\/1.1 400/), []])
  })

  test.each(['end', 'resetAndDestroy'])(
    'a client that leaves by %s while the app decides is heard',
    async (how) => {
      const [called, closed] = [signal(), signal()]
      const server = await served(
        consumer(async (socket) => {
          called.resolve()
          closed.resolve(await socket.closed)
          await socket.accept()
        }),
      )
      const { socket } = await rawConnection(server.port, handshake())
      await called
      socket[how]()
      expect((await closed).code).toBe(1006)
      await server.close()
      expect(server.errors).toEqual([])
    },
  )

  test('a burst of messages leaves the event loop a turn between batches', async () => {
    const turns = signal()
    const { port } = await served(
      consumer(async (socket) => {
        await socket.accept()
        await socket.receive()
        let seen = 0
        setImmediate(() => turns.resolve(seen))
        for await (const _ of socket) seen++
      }),
    )
    const connection = await rawConnection(port, handshake())
    await connection.until('101')
    connection.write('\x81\x81\0\0\0\0a'.repeat(5000))
    expect(await turns).toBeLessThan(500)
  })

  test('the reserved codes 1005 and 1006 never stand in a frame', async () => {
    const { wsUrl, errors } = await served(
      consumer((socket) => socket.accept().then(() => socket.close(Number(socket.scope.query_string)))),
    )
    for (const code of [1005, 1006])
      expect((await (await openSocket(`${wsUrl}/?${code}`)).closed).code).toBe(code)
    expect(errors).toEqual([])
  })
})

describe('upgrade beside other servers', () => {
  test('a socket has one owner, whoever listens first', async () => {
    const [first, second] = [toNode(greeter('first')), toNode(greeter('second'))]
    const legacy = new WebSocketServer({ noServer: true })
    const server = createServer().on('upgrade', (req, socket, head) => {
      if (req.url === '/legacy') legacy.handleUpgrade(req, socket, head, (ws) => ws.send('legacy'))
    })
    const { wsUrl } = await listening(server.on('upgrade', first.upgrade).on('upgrade', second.upgrade))
    expect([
      await (await openSocket(`${wsUrl}/legacy`)).next(),
      await (await openSocket(wsUrl)).next(),
    ]).toEqual(['legacy', 'first'])
  })

  test('with fallthrough, a path that the app lacks goes to next', async () => {
    const listener = toNode(router([websocket('/new', greeter('new'))]), { fallthrough: true })
    const legacy = new WebSocketServer({ noServer: true })
    const server = createServer().on('upgrade', (req, socket, head) =>
      listener.upgrade(req, socket, head, () =>
        legacy.handleUpgrade(req, socket, head, (ws) => ws.send('old')),
      ),
    )
    const { wsUrl } = await listening(server)
    expect([await (await openSocket(`${wsUrl}/new`)).next(), await (await openSocket(wsUrl)).next()]).toEqual(
      ['new', 'old'],
    )
  })

  test('with fallthrough and no next, such a path is left to the other listeners', async () => {
    const listener = toNode(router([websocket('/new', greeter('new'))]), { fallthrough: true })
    const server = createServer().on('upgrade', listener.upgrade)
    const legacy = new WebSocketServer({ noServer: true })
    server.on('upgrade', (req, socket, head) => {
      if (req.url === '/old')
        sleep(20).then(() => legacy.handleUpgrade(req, socket, head, (ws) => ws.send('old')))
    })
    const { wsUrl } = await listening(server)
    expect(await (await openSocket(`${wsUrl}/old`)).next()).toBe('old')
  })

  test('an offer of h2c is served as plain HTTP, with its body', async () => {
    const listener = toNode(fromNode((req, res) => req.pipe(res)))
    const { port } = await listening(createServer(listener).on('upgrade', listener.upgrade))
    const head =
      'POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 4\r\n\r\n'
    const connection = await rawConnection(port, `${head}ab`)
    await connection.until('ab')
    connection.write('cd')
    expect(await connection.until('0\r\n\r\n')).toMatch(/^HTTP\/1.1 200.*ab.*cd/s)
  })

  test('close ends websockets with 1012', async () => {
    const listener = toNode(greeter('hello'))
    const { wsUrl } = await listening(createServer().on('upgrade', listener.upgrade))
    const { closed } = await openSocket(wsUrl)
    await listener.close()
    expect((await closed).code).toBe(1012)
  })
})

describe('a wrapped ws server under a mount', () => {
  async function mounted(options, onConnection = () => {}) {
    const server = createServer()
    const legacy = new WebSocketServer({ server, ...options }).on('connection', onConnection)
    const running = await served(
      router([websocket('/native', greeter('native')), mount('/old', fromNode(server))]),
    )
    return { ...running, legacy, oldUrl: `${running.wsUrl}/old` }
  }

  test('it sees the request, and its subprotocol and handshake headers are kept', async () => {
    const { oldUrl, wsUrl, legacy } = await mounted(
      { path: '/chat', handleProtocols: () => 'two' },
      (ws, req) =>
        ws.send([req.url, req.originalUrl, req.headers.cookie, req.socket.remoteAddress].join(' ')),
    )
    legacy.on('headers', (lines) => lines.push('Set-Cookie: a=1', 'Set-Cookie: b=2'))
    const { ws, headers, next } = await openSocket(`${oldUrl}/chat?x`, {
      protocols: ['one', 'two'],
      headers: { cookie: 'c=3' },
    })
    expect([ws.protocol, headers['set-cookie'], await next()]).toEqual([
      'two',
      ['a=1', 'b=2'],
      '/chat?x /old/chat?x c=3 127.0.0.1',
    ])
    expect(await (await openSocket(`${wsUrl}/native`)).next()).toBe('native')
  })

  test('its refusal is kept', async () => {
    const verifyClient = (_info, answer) => answer(false, 401, 'log in', { 'WWW-Authenticate': 'Basic' })
    const { oldUrl } = await mounted({ verifyClient })
    await expect(openSocket(oldUrl)).rejects.toMatchObject({
      status: 401,
      body: 'log in',
      headers: { 'www-authenticate': 'Basic' },
    })
  })

  test.each([
    ['close', [4001, 'bye'], { code: 4001, reason: 'bye' }],
    ['close', [], { code: 1005, reason: '' }],
    ['terminate', [], { code: 1006, reason: '' }],
  ])('%s(%j) shows at the other end, from either side', async (method, args, end) => {
    const peers = []
    const { oldUrl } = await mounted({}, (ws) => peers.push(ws))
    const clients = [await openSocket(oldUrl), await openSocket(oldUrl)]
    peers[0][method](...args)
    clients[1].ws[method](...args)
    const [code, reason] = await once(peers[1], 'close')
    expect([await clients[0].closed, { code, reason: String(reason) }]).toEqual([end, end])
  })

  test('what it writes just before it destroys the socket still arrives', async () => {
    const { oldUrl } = await mounted({}, (ws) => {
      ws.send('kicked')
      ws.close(4001)
      ws.terminate()
    })
    const { next, closed } = await openSocket(oldUrl)
    expect([await next(), (await closed).code]).toEqual(['kicked', 4001])
  })

  test('a client that stops reading holds its sender back', async () => {
    let sent = 0
    const { oldUrl } = await mounted({}, async (ws) => {
      while (sent < 4000 && !(await new Promise((resolve) => ws.send(Buffer.alloc(65536), resolve)))) sent++
    })
    const { ws } = await openSocket(oldUrl)
    ws.pause()
    expect(await steady(() => sent)).toBeLessThan(1000)
  })

  test('a listener that throws ends its own connection and is reported once', async () => {
    const failure = new Error('own')
    const { oldUrl, errors } = await mounted({}, (ws) =>
      ws.on('message', () => {
        throw failure
      }),
    )
    const { ws, closed } = await openSocket(oldUrl)
    ws.send('a')
    await closed
    await expect.poll(() => errors).toEqual([failure])
  })

  test('a listener that destroys the socket has refused, and that is no error', async () => {
    const server = createServer().on('upgrade', (_req, socket) => socket.destroy())
    const { wsUrl, errors } = await served(fromNode(server))
    await expect(openSocket(wsUrl)).rejects.toMatchObject({ status: 403 })
    expect(errors).toEqual([])
  })

  test('an app with no upgrade listener denies with 404', async () => {
    await expect(openSocket((await served(fromNode(express()))).wsUrl)).rejects.toMatchObject({ status: 404 })
  })
})

test.each([
  [['polling'], 'polling'],
  [['websocket'], 'websocket'],
  [['polling', 'websocket'], 'websocket'],
])('socket.io connects under a mount with the transports %j', async (transports, final) => {
  const server = createServer(express().get('/page', (_req, res) => res.send('page')))
  const legacy = new SocketIoServer(server)
  legacy.on('connection', (socket) => socket.on('double', (n, answer) => answer(n * 2)))
  const { url, errors } = await served(router([mount('/old', fromNode(server))]))
  const client = io(url, { path: '/old/socket.io', transports, reconnection: false })
  onTestFinished(() => client.close())
  await new Promise((resolve, reject) => client.on('connect', resolve).on('connect_error', reject))
  await expect.poll(() => client.io.engine.transport.name).toBe(final)
  expect([await client.emitWithAck('double', 21), (await request(`${url}/old/page`)).text]).toEqual([
    42,
    'page',
  ])
  client.close()
  await expect.poll(() => legacy.engine.clientsCount).toBe(0)
  expect(errors).toEqual([])
})
