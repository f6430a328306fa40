import { consumer, HttpError, router, validate, websocket } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { signal } from '../support/apps.js'
import { handshake, openSocket, rawConnection, request } from '../support/clients.js'
import { served } from '../support/servers.js'
import { clientFor, denialOf } from '../testing/client.js'
import { accepting } from './consumers.js'

const refusedWith = (code) => expect.objectContaining({ code })
const numbers = (length) => Array.from({ length }, (_, i) => String(i))

test('plain HTTP gets a 426 that names the protocol', async () => {
  const { url } = await served(accepting(() => {}))
  expect(await request(url)).toMatchObject({ status: 426, headers: { upgrade: 'websocket' } })
})

test('a handler that is no function is refused at once', () => {
  expect(() => consumer({})).toThrow(refusedWith('ERR_ASGI_INVALID_OPTION'))
})

test("params holds the route's parameters, and is empty without a route", async () => {
  const app = accepting((socket) => socket.send(JSON.stringify(socket.params)))
  const routed = await clientFor(router([websocket('/:room', app)]))
  expect(await (await routed.websocket('/a%20b')).receive()).toBe('{"room":"a b"}')
  expect(await (await (await clientFor(app)).websocket('/')).receive()).toBe('{}')
})

describe('origins', () => {
  const statusFor = async (origins, own, origin) => {
    const client = await clientFor(
      accepting(() => {}, { origins }),
      { origin: own },
    )
    const opening = client.websocket('/', { headers: origin === undefined ? {} : { origin } })
    return opening.then(
      () => 101,
      (error) => error.response.status,
    )
  }

  test.each([
    ['http://a.test', 'http://a.test', 101],
    ['http://a.test:8000', 'http://A.test:8000', 101],
    ['https://a.test', 'https://a.test:443', 101],
    ['http://[::1]:8000', 'http://[::1]:8000', 101],
    ['http://a.test', 'https://a.test', 101],
    ['http://a.test', undefined, 101],
    ['https://a.test', 'http://a.test', 403],
    ['http://a.test', 'http://a.test:8000', 403],
    ['http://a.test', 'http://a.test.b.test', 403],
    ['http://a.test', 'http://a.test@b.test', 403],
    ['http://a.test', 'null', 403],
    ['http://a.test', '', 403],
  ])('same-origin at %s answers %s with %i', async (own, origin, status) => {
    expect(await statusFor('same-origin', own, origin)).toBe(status)
  })

  test.each([
    ['https://b.test', 101],
    ['capacitor://localhost', 101],
    ['http://b.test', 403],
    ['https://sub.b.test', 403],
    ['other://localhost', 403],
    ['http://a.test', 403],
    ['null', 403],
  ])('a list answers %s with %i', async (origin, status) => {
    expect(await statusFor(['https://B.test/', 'capacitor://localhost'], 'http://a.test', origin)).toBe(
      status,
    )
  })

  test('by default any page may connect', async () => {
    expect(await statusFor(undefined, 'http://a.test', 'https://b.test')).toBe(101)
  })

  test.each([['*'], ['https://a.test'], [['a.test']], [['a.test:8000']], [['https://*.a.test']], [[/a/]]])(
    '%j is refused at once',
    (origins) => {
      expect(() => consumer(() => {}, { origins })).toThrow(refusedWith('ERR_ASGI_INVALID_OPTION'))
    },
  )
})

describe('subprotocols', () => {
  test('the consumer sees the offers, and none is picked for it', async () => {
    const client = await clientFor(accepting((socket) => socket.send(socket.scope.subprotocols.join())))
    const socket = await client.websocket('/', { subprotocols: ['b', 'A'] })
    expect([await socket.receive(), socket.subprotocol]).toEqual(['b,A', undefined])
  })

  test('one that was not offered is refused, and the consumer can still answer', async () => {
    const app = consumer((socket) =>
      socket.accept({ subprotocol: 'x' }).catch(({ code }) => socket.deny({ status: 400, body: code })),
    )
    const response = await denialOf((await clientFor(app)).websocket('/', { subprotocols: ['y'] }))
    expect(await response.text()).toBe('ERR_ASGI_INVALID_MESSAGE')
  })
})

describe('refusing', () => {
  const parts = { body: 'log in', headers: { 'WWW-Authenticate': 'Bearer' } }
  const response = () => new Response(parts.body, { status: 401, headers: parts.headers })
  const poorHost = { extensions: [] }

  test.each([
    ['deny with a Response', (socket) => socket.deny(response())],
    ['deny with its parts', (socket) => socket.deny({ status: 401, ...parts })],
    ['a deny that is not awaited', (socket) => void socket.deny(response())],
    ['a thrown HttpError', () => Promise.reject(new HttpError(401, parts))],
  ])('%s gives that response', async (_way, handler) => {
    const { wsUrl, errors } = await served(validate(consumer(handler)))
    const expected = { status: 401, headers: { 'www-authenticate': 'Bearer' }, body: 'log in' }
    await expect(openSocket(wsUrl)).rejects.toMatchObject(expected)
    expect(errors).toEqual([])
  })

  test.each([
    ['close', (socket) => socket.close(4000), {}],
    ['returning', () => {}, {}],
    ['close on a host that cannot deny', (socket) => socket.close(), poorHost],
    [
      'deny with a fallback on such a host',
      (socket) => socket.deny(response(), { fallback: 'close' }),
      poorHost,
    ],
    ['an HttpError on such a host', () => Promise.reject(new HttpError(401)), poorHost],
  ])('%s gives a 403', async (_way, handler, options) => {
    const client = await clientFor(validate(consumer(handler)), options)
    expect((await denialOf(client.websocket('/'))).status).toBe(403)
  })

  test('without a fallback, deny throws on a host that cannot deny, and says what to pass', async () => {
    const client = await clientFor(
      consumer((socket) => socket.deny(response())),
      poorHost,
    )
    await expect(client.websocket('/')).rejects.toMatchObject({
      code: 'ERR_ASGI_UNSUPPORTED',
      message: expect.stringContaining("{fallback: 'close'}"),
    })
  })

  test('deny refuses what is no response', async () => {
    const client = await clientFor(consumer((socket) => socket.deny(401)))
    await expect(client.websocket('/')).rejects.toMatchObject({ code: 'ERR_ASGI_INVALID_OPTION' })
  })
})

describe('errors', () => {
  test('one before the accept is a bare 500, reported once', async () => {
    const boom = new Error('secret')
    const { wsUrl, errors } = await served(consumer(() => Promise.reject(boom)))
    await expect(openSocket(wsUrl)).rejects.toMatchObject({ status: 500, body: 'Internal Server Error' })
    expect(errors).toEqual([boom])
  })

  test.each([
    ['an HttpError', () => Promise.reject(new HttpError(401)), 'ERR_ASGI_HTTP_ERROR'],
    ['a second accept', (socket) => socket.accept(), 'ERR_ASGI_MESSAGE_ORDER'],
    ['a deny', (socket) => socket.deny({ status: 401 }), 'ERR_ASGI_MESSAGE_ORDER'],
    ['sending an object', (socket) => socket.send({}), 'ERR_ASGI_INVALID_MESSAGE'],
    ['a reserved close code', (socket) => socket.close(999), 'ERR_ASGI_INVALID_MESSAGE'],
    [
      'a close reason that is too long',
      (socket) => socket.close(1000, 'é'.repeat(62)),
      'ERR_ASGI_INVALID_MESSAGE',
    ],
  ])('after the accept, %s closes with 1011 and is reported once', async (_what, handler, code) => {
    const { wsUrl, errors } = await served(accepting(handler))
    expect([await (await openSocket(wsUrl)).closed, errors]).toMatchObject([{ code: 1011 }, [{ code }]])
  })

  test.each(['send', 'receive'])('%s before the accept says to accept first', async (method) => {
    const client = await clientFor(consumer((socket) => socket[method]('a')))
    await expect(client.websocket('/')).rejects.toThrow(/accept/)
  })

  test('a send to a client that has left rejects, and is not reported', async () => {
    const refusal = signal()
    const { wsUrl, errors, close } = await served(
      accepting(async (socket) => {
        await socket.closed
        const sent = socket.send('late')
        sent.catch(refusal.resolve)
        await sent
      }),
    )
    ;(await openSocket(wsUrl)).ws.close()
    expect(await refusal).toMatchObject({ code: 'ERR_ASGI_CLIENT_DISCONNECTED' })
    await close()
    expect(errors).toEqual([])
  })
})

describe('closed', () => {
  test("it has the consumer's own code, and a second close does nothing", async () => {
    const seen = signal()
    const client = await clientFor(
      accepting(async (socket) => {
        await socket.close(4000, 'first')
        await socket.close(4001)
        seen.resolve([await socket.closed, await socket.receive()])
      }),
    )
    expect(await (await client.websocket('/')).closed).toEqual({ code: 4000, reason: 'first' })
    expect(await seen).toEqual([{ code: 4000, reason: 'first' }, undefined])
  })

  test('it resolves when the client leaves before the accept', async () => {
    const [called, closed] = [signal(), signal()]
    const { port, errors } = await served(
      consumer(async (socket) => {
        called.resolve()
        closed.resolve(await socket.closed)
        await socket.accept()
      }),
    )
    const { socket } = await rawConnection(port, handshake())
    await called
    socket.destroy()
    expect([await closed, errors]).toMatchObject([{ code: 1006 }, []])
  })

  test('messages that came before the close can still be read', async () => {
    const messages = []
    const client = await clientFor(
      accepting(async (socket) => {
        await socket.closed
        for await (const message of socket) messages.push(message)
      }),
    )
    const socket = await client.websocket('/')
    for (const message of ['', 'b']) await socket.send(message)
    await socket.close()
    expect(messages).toEqual(['', 'b'])
  })

  test('a consumer that only sends hears the close, however much the client has said', async () => {
    const seen = signal()
    const { wsUrl } = await served(
      accepting(async (socket) =>
        seen.resolve([await socket.closed, await socket.receive().catch(({ code }) => code)]),
      ),
    )
    const { ws } = await openSocket(wsUrl)
    for (const message of numbers(1000)) ws.send(message)
    ws.close(4000)
    expect(await seen).toEqual([{ code: 4000, reason: '' }, 'ERR_ASGI_MESSAGES_DROPPED'])
  })

  test.each([
    ['its own close', (socket) => socket.close(4000)],
    [
      'a send that fails',
      (socket, client) => client.close(4000).then(() => socket.send('a').catch(() => {})),
    ],
  ])('it resolves after %s, though the queue is full, and no message is lost', async (_what, end) => {
    const opened = signal()
    const done = signal()
    const client = await clientFor(accepting((socket) => opened.resolve(socket) ?? done))
    const peer = await client.websocket('/')
    const socket = await opened
    const first = socket.receive()
    for (const message of numbers(200)) await peer.send(message)
    await end(socket, peer)
    expect(await socket.closed).toMatchObject({ code: 4000 })
    const messages = [await first]
    for await (const message of socket) messages.push(message)
    expect(messages).toEqual(numbers(200))
    done.resolve()
  })
})

describe('queues', () => {
  /** Resolves with a count once it has stopped growing. That nothing more happens has no event to wait for. */
  async function settled(count) {
    for (let before; before !== count(); await new Promise((resolve) => setTimeout(resolve, 150)))
      before = count()
    return count()
  }
  const PIECES = 1024
  const piece = (index) => Buffer.alloc(2 ** 16, index)

  test('a consumer that does not read holds its client back, and then gets every message', async () => {
    const gate = signal()
    const { wsUrl } = await served(
      accepting(async (socket) => {
        await gate
        for (let i = 0; i < PIECES; i++) if (!piece(i).equals(await socket.receive())) return
        await socket.send('all there')
      }),
    )
    const { ws, next } = await openSocket(wsUrl)
    let sent = 0
    const sendMore = () => ws.send(piece(sent), () => ++sent < PIECES && sendMore())
    sendMore()
    expect(await settled(() => sent)).toBeLessThan(PIECES / 2)
    gate.resolve()
    expect(await next()).toBe('all there')
  })

  test('a client that does not read holds its consumer back', async () => {
    let sent = 0
    const gate = signal()
    const { wsUrl } = await served(
      accepting(async (socket) => {
        await gate
        for (; sent < PIECES; sent++) await socket.send(piece(sent))
      }),
    )
    const { ws, next } = await openSocket(wsUrl)
    ws.pause()
    gate.resolve()
    expect(await settled(() => sent)).toBeLessThan(PIECES / 2)
    ws.resume()
    for (let i = 0; i < PIECES; i++) expect(piece(i).equals(await next())).toBe(true)
  })

  test('receives that wait together are answered in order', async () => {
    const app = accepting(async (socket) =>
      socket.send((await Promise.all([socket.receive(), socket.receive()])).join()),
    )
    const socket = await (await clientFor(app)).websocket('/')
    for (const message of ['a', 'b']) await socket.send(message)
    expect(await socket.receive()).toBe('a,b')
  })
})
