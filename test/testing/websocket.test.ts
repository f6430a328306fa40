import { consumer } from 'asgi-bridge'
import { WebSocketDenied } from 'asgi-bridge/testing'
import { expect, test } from 'vitest'
import { conformanceApp } from '../conformance/app.js'
import { untilDisconnect } from '../support/apps.js'
import { accepting } from '../websocket/consumers.js'
import { clientFor, denialOf } from './client.js'

test('text and bytes keep their kind and order, and a sent buffer may be refilled', async () => {
  const socket = await (await clientFor(conformanceApp())).websocket('/ws/echo/1')
  const buffer = Uint8Array.of(1, 2)
  for (const message of ['é', '', buffer]) await socket.send(message)
  buffer.fill(0)
  expect([await socket.receive(), await socket.receive(), await socket.receive()]).toEqual([
    'é',
    '',
    Uint8Array.of(1, 2),
  ])
})

test('the scope is that of a real handshake', async () => {
  const app = accepting((socket) => socket.send(JSON.stringify(socket.scope)))
  const client = await clientFor(app, { rootPath: '/app', origin: 'https://a.test' })
  client.cookies.set('id', '7')
  const socket = await client.websocket('/ws?q', { subprotocols: ['one', 'Two'], headers: { 'X-A': 'b' } })
  const scope = JSON.parse(await socket.receive())
  expect(scope).toMatchObject({
    scheme: 'wss',
    path: '/app/ws',
    query_string: 'q',
    subprotocols: ['one', 'Two'],
  })
  expect(Object.fromEntries(scope.headers)).toMatchObject({
    upgrade: 'websocket',
    cookie: 'id=7',
    'x-a': 'b',
  })
})

test('the subprotocol, headers and cookies of the accept show', async () => {
  const client = await clientFor(conformanceApp())
  const socket = await client.websocket('/ws/echo/1', { subprotocols: ['one', 'two'] })
  expect([socket.subprotocol, socket.headers.get('set-cookie'), client.cookies.get('seen')]).toEqual([
    'two',
    'seen=1',
    '1',
  ])
})

test("the app's close comes behind its messages, with its code and reason", async () => {
  const socket = await (await clientFor(conformanceApp())).websocket('/ws/close')
  const messages = []
  for await (const message of socket) messages.push(message)
  expect([messages, await socket.closed]).toEqual([['last words'], { code: 4001, reason: 'adiós' }])
  await expect(socket.send('late')).rejects.toMatchObject({ code: 'ERR_ASGI_CLIENT_DISCONNECTED' })
})

test('the app has seen the close, with its code and reason, when close resolves', async () => {
  const notes = new Map()
  const client = await clientFor(conformanceApp(notes))
  await (await client.websocket('/ws/echo/a')).close(4002, 'bye')
  {
    await using _socket = await client.websocket('/ws/echo/b')
  }
  expect(Object.fromEntries(notes)).toEqual({
    a: { code: 4002, reason: 'bye' },
    b: { code: 1000, reason: '' },
  })
})

test('closing the client closes its websockets as a server that shuts down would', async () => {
  const client = await clientFor(conformanceApp())
  const socket = await client.websocket('/ws/echo/1')
  await client.close()
  expect(await socket.closed).toMatchObject({ code: 1012 })
})

test('a refusal rejects with WebSocketDenied, which holds a real Response', async () => {
  const client = await clientFor(conformanceApp())
  const error = await client.websocket('/ws/deny').catch((thrown) => thrown)
  expect(error).toBeInstanceOf(WebSocketDenied)
  expect(error.response).toBeInstanceOf(Response)
  expect([error.response.status, await error.response.text()]).toEqual([401, 'log in'])
  expect((await denialOf(client.websocket('/ws/refuse'))).status).toBe(403)
})

test("the app's error is thrown by websocket before the accept, and by receive after it", async () => {
  const boom = new Error('boom')
  const early = await clientFor(consumer(() => Promise.reject(boom)))
  await expect(early.websocket('/')).rejects.toBe(boom)
  const socket = await (await clientFor(accepting(() => Promise.reject(boom)))).websocket('/')
  expect(await socket.closed).toMatchObject({ code: 1011 })
  await expect(socket.receive()).rejects.toBe(boom)
})

test('a client that does not read holds the app back, and loses nothing', async () => {
  let sent = 0
  const app = accepting(async (socket) => {
    for (; sent < 5000; sent++) await socket.send(String(sent))
  })
  const socket = await (await clientFor(app)).websocket('/')
  await new Promise(setImmediate)
  expect(sent).toBeLessThan(1024)
  const messages = []
  for await (const message of socket) messages.push(Number(message))
  expect(messages).toEqual(Array.from({ length: 5000 }, (_, i) => i))
})

test('a message that is neither text nor bytes is refused', async () => {
  const socket = await (await clientFor(conformanceApp())).websocket('/ws/echo/1')
  await expect(socket.send({ a: 1 })).rejects.toMatchObject({ code: 'ERR_ASGI_INVALID_MESSAGE' })
})

test('a wait that cannot end says what it was for, and a later one still gets the message', async () => {
  const options = { timeout: 50, lifespan: 'off' }
  const undecided = await clientFor((_scope, receive) => untilDisconnect(receive), options)
  await expect(undecided.websocket('/ws')).rejects.toThrow('the app to accept or refuse websocket "/ws"')

  const socket = await (await clientFor(conformanceApp(), options)).websocket('/ws/echo/1')
  await expect(socket.receive()).rejects.toThrow('a message from websocket "/ws/echo/1"')
  await expect(socket.closed).rejects.toThrow('the close of websocket "/ws/echo/1"')
  await socket.send('at last')
  expect(await socket.receive()).toBe('at last')

  const deaf = await clientFor(
    (_scope, _receive, send) => send({ type: 'websocket.accept' }).then(() => new Promise(() => {})),
    options,
  )
  await expect((await deaf.websocket('/ws')).send(new Uint8Array(2 ** 20))).rejects.toThrow('the app to read')
})
