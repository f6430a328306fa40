import { createServer } from 'node:http'
import {
  consumer,
  fromNode,
  mount,
  protocolRouter,
  router,
  toNode,
  validate,
  withLifespan,
} from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { signal } from '../support/apps.js'
import { handshake, openSocket, rawConnection } from '../support/clients.js'
import { served } from '../support/servers.js'
import { clientFor, denialOf } from '../testing/client.js'

const head = (status, headers = []) => ({ type: 'websocket.http.response.start', status, headers })
const body = (text, more_body = false) => ({ type: 'websocket.http.response.body', body: text, more_body })

/** An app that sends these messages, and waits for the promises among them. */
const denying =
  (...steps) =>
  async (scope, receive, send) => {
    if (scope.type !== 'websocket') return
    await receive()
    for (const step of steps) await (step.then ? step : send(step))
  }

const LAYERS = {
  alone: (app) => app,
  'under mounts and middleware': (app) =>
    validate(
      withLifespan(
        router([mount('/a', protocolRouter({ websocket: router([mount('/b', validate(app))]) }))]),
        () => {},
      ),
    ),
  'through a wrapped Node server': (app) => {
    const listener = toNode(app, { onError() {} })
    return validate(fromNode(createServer(listener).on('upgrade', listener.upgrade)))
  },
}

describe.each(Object.entries(LAYERS))('%s', (_name, wrap) => {
  const cookies = [
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
  ]

  test('on Node a denial streams, keeps its headers and closes the connection', async () => {
    const gate = signal()
    const { port, errors } = await served(
      wrap(denying(head(401, cookies), body('one', true), gate, body('two'))),
    )
    const connection = await rawConnection(port, handshake('/a/b'))
    expect(await connection.until(/one/)).toMatch(
      /^HTTP\/1\.1 401 Unauthorized\r\nset-cookie: a=1\r\nset-cookie: b=2\r\n/,
    )
    gate.resolve()
    expect(await connection.closed).toMatch(/\r\n3\r\none\r\n3\r\ntwo\r\n0\r\n\r\n$/)
    expect(errors).toEqual([])
  })

  test('in the test client a denial streams and keeps its headers', async () => {
    const gate = signal()
    const client = await clientFor(wrap(denying(head(401, cookies), body('one', true), gate, body('two'))))
    const response = await denialOf(client.websocket('/a/b'))
    expect([response.status, response.headers.getSetCookie(), client.cookies.get('b')]).toEqual([
      401,
      ['a=1', 'b=2'],
      '2',
    ])
    let text = ''
    for await (const chunk of response.body) {
      text += Buffer.from(chunk)
      gate.resolve()
    }
    expect(text).toBe('onetwo')
  })

  test('a denial larger than any buffer arrives whole', async () => {
    const pieces = Array.from({ length: 64 }, () => body('x'.repeat(2 ** 17), true))
    const { wsUrl } = await served(wrap(denying(head(403), ...pieces, body(''))))
    expect((await openSocket(`${wsUrl}/a/b`).catch((error) => error)).body.length).toBe(2 ** 23)
  })

  test('a denial that is left unfinished shows as a truncation', async () => {
    const { port } = await served(wrap(denying(head(403), body('one', true))))
    expect(await (await rawConnection(port, handshake('/a/b'))).closed).not.toMatch(
      /^HTTP\/1\.1 403.*0\r\n\r\n$/s,
    )
  })

  test('a client that leaves an endless denial stops its producer', async () => {
    const cancelled = signal()
    const endless = () =>
      new ReadableStream({
        pull: (queue) => queue.enqueue(new Uint8Array(2 ** 16)),
        cancel: cancelled.resolve,
      })
    const { port } = await served(
      wrap(consumer((socket) => socket.deny(new Response(endless(), { status: 429 })))),
    )
    const connection = await rawConnection(port, handshake('/a/b'))
    await connection.until(/429/)
    connection.socket.destroy()
    expect(await cancelled).toMatchObject({ code: 'ERR_ASGI_CLIENT_DISCONNECTED' })
  })
})

test('a client that leaves a silent denial stops its producer', async () => {
  const cancelled = signal()
  const silent = () => new Response(new ReadableStream({ cancel: cancelled.resolve }), { status: 429 })
  const { port, errors } = await served(consumer((socket) => socket.deny(silent())))
  const connection = await rawConnection(port, handshake())
  await connection.until(/429/)
  connection.socket.destroy()
  expect([await cancelled, errors]).toMatchObject([{ code: 'ERR_ASGI_CLIENT_DISCONNECTED' }, []])
})

test.each([
  ['a body before its start', [body('a')], 'ERR_ASGI_MESSAGE_ORDER'],
  ['a denial after the accept', [{ type: 'websocket.accept' }, head(403)], 'ERR_ASGI_MESSAGE_ORDER'],
  [
    'an accept after a denial',
    [head(403), body('a'), { type: 'websocket.accept' }],
    'ERR_ASGI_MESSAGE_ORDER',
  ],
  ['a denial with 101', [head(101)], 'ERR_ASGI_INVALID_MESSAGE'],
  ['a line break in a header', [head(403, [['a', '1\r\nb: 2']])], 'ERR_ASGI_INVALID_HEADER'],
  [
    'a body short of its length',
    [head(403, [['content-length', '9']]), body('a')],
    'ERR_ASGI_CONTENT_LENGTH',
  ],
])('%s rejects send', async (_what, messages, code) => {
  const { port, errors } = await served(denying(...messages))
  await rawConnection(port, handshake())
  await expect.poll(() => errors).toMatchObject([{ code }])
})
