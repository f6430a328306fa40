import { validate } from 'asgi-bridge/web'
import { expect, test } from 'vitest'
import { httpScope, last, piece, start } from '../support/apps.js'

const sends = (...messages) =>
  validate(async (_scope, _receive, send) => {
    for (const message of messages) await send(message)
  })
const accept = { type: 'websocket.accept' }
const socketScope = { ...httpScope('/'), type: 'websocket', scheme: 'ws', subprotocols: ['chat'] }
const call = (app, scope, received = { type: 'http.disconnect' }) =>
  app(
    scope,
    async () => received,
    async () => {},
  )

test.each([
  ['a body before the start', [last()], 'MESSAGE_ORDER', 'send http.response.start first'],
  ['two starts', [start(), start()], 'MESSAGE_ORDER', 'has started'],
  ['a body after the end', [start(), last(), last()], 'MESSAGE_ORDER', 'is complete'],
  ['no end', [start(), piece('a')], 'INCOMPLETE_RESPONSE', 'more_body'],
  ['no response', [], 'INCOMPLETE_RESPONSE', 'http.response.start'],
  ['a status as text', [start('200')], 'INVALID_MESSAGE', 'status'],
  ['headers as an object', [start(200, { a: 'b' })], 'INVALID_MESSAGE', 'pairs'],
  ['a name in upper case', [start(200, [['X-A', 'b']])], 'INVALID_HEADER', 'lower case'],
  ['a pseudo-header', [start(200, [[':status', '200']])], 'INVALID_HEADER', 'token'],
  ['a number as a value', [start(200, [['a', 1]])], 'INVALID_HEADER', 'Convert numbers'],
  ['text above a byte as a value', [start(200, [['a', '€']])], 'INVALID_HEADER', 'byte string'],
  ['an object as a body', [start(), last({})], 'INVALID_MESSAGE', 'Uint8Array or a string'],
  [
    'characters counted as bytes',
    [start(200, [['content-length', '1']]), last('é')],
    'CONTENT_LENGTH',
    'Count bytes',
  ],
  [
    'an extension that the host lacks',
    [{ ...start(), trailers: true }],
    'UNSUPPORTED',
    'http.response.trailers',
  ],
  ['a websocket message', [accept], 'INVALID_MESSAGE', 'http scope'],
  ['nothing at all as a message', [undefined], 'INVALID_MESSAGE', 'undefined'],
])('an HTTP app may not send %s', async (_name, messages, code, advice) => {
  await expect(call(sends(...messages), httpScope('/'))).rejects.toMatchObject({
    code: `ERR_ASGI_${code}`,
    message: expect.stringContaining(advice),
  })
})

test.each([
  ['data before the accept', [{ type: 'websocket.send', text: 'a' }], 'MESSAGE_ORDER'],
  ['two accepts', [accept, accept], 'MESSAGE_ORDER'],
  ['a subprotocol that was not offered', [{ ...accept, subprotocol: 'other' }], 'INVALID_MESSAGE'],
  [
    'a subprotocol as a header',
    [{ ...accept, headers: [['sec-websocket-protocol', 'chat']] }],
    'INVALID_MESSAGE',
  ],
  [
    'both text and bytes',
    [accept, { type: 'websocket.send', text: '', bytes: new Uint8Array() }],
    'INVALID_MESSAGE',
  ],
  ['neither text nor bytes', [accept, { type: 'websocket.send' }], 'INVALID_MESSAGE'],
  ['an unassigned close code', [accept, { type: 'websocket.close', code: 2000 }], 'INVALID_MESSAGE'],
  ['a reason of 124 bytes', [accept, { type: 'websocket.close', reason: 'é'.repeat(62) }], 'INVALID_MESSAGE'],
  ['a denial that the host lacks', [{ type: 'websocket.http.response.start', status: 401 }], 'UNSUPPORTED'],
  ['no answer', [], 'INCOMPLETE_RESPONSE'],
])('a websocket app may not send %s', async (_name, messages, code) => {
  await expect(call(sends(...messages), socketScope)).rejects.toMatchObject({ code: `ERR_ASGI_${code}` })
})

test.each([
  [{ root_path: '/app', path: '/a' }, 'path must include root_path'],
  [{ headers: [['Host', 'a']] }, 'lower-case'],
  [{ query_string: undefined }, 'query_string'],
  [{ method: 'get' }, 'upper case'],
  [{ scheme: 'ws' }, 'http or https'],
])('a host may not give a scope with %j', async (fields, rule) => {
  await expect(call(sends(start(), last()), httpScope('/', fields))).rejects.toThrow(rule)
})

test('a host may not give more of a body that has ended', async () => {
  const app = validate((_scope, receive) => receive().then(receive))
  const ended = { type: 'http.request', body: new Uint8Array(), more_body: false }
  await expect(call(app, httpScope('/'), ended)).rejects.toThrow('receive() must give http.disconnect')
})

test('extra keys pass, and so does an app that returns because its client has left', async () => {
  await expect(
    call(sends({ ...start(), extra: 1 }, last()), httpScope('/', { extra: 1 })),
  ).resolves.toBeUndefined()
  const leaves = validate(async (_scope, receive) => void (await receive()))
  await expect(call(leaves, httpScope('/'))).resolves.toBeUndefined()
})
