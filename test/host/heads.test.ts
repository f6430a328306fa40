import { fromNode, fromProxy, toFetch } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { HOSTS, script } from '../extensions/hosts.js'
import { checkHeads, ROUTES } from '../fuzz/heads.js'
import { last, start } from '../support/apps.js'
import { handshake, openSocket, rawConnection, request } from '../support/clients.js'
import { listening, served } from '../support/servers.js'

test.each(ROUTES)(
  'any head from %s, %s, gives a well-formed answer, or a failure status and one report',
  (source, wire) => expect(checkHeads(source, wire, { seed: 9113, numRuns: 250 })).resolves.toBeUndefined(),
)

const fields = (...lines) => lines.map((line) => line.split(/:(.*)/s, 2))
const TRAILERS = fields('etag:"a"', 'etag:"b"', 'keep-alive:timeout=5', 'x-sum:1')
const trailing = (_req, res) => {
  res.write('body')
  res.addTrailers(TRAILERS)
  res.end()
}

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  test.each([
    [
      'a native app',
      () =>
        script({ ...start(), trailers: true }, last('body'), {
          type: 'http.response.trailers',
          headers: TRAILERS,
        }),
    ],
    ['a wrapped app', () => fromNode(trailing)],
    ['an upstream', async () => fromProxy({ target: (await listening(trailing)).url })],
  ])(
    'trailers from %s are joined where they repeat, and dropped where they are forbidden',
    async (_source, app) => {
      const { get, errors } = await host(await app())
      const { bytes, trailers } = await get({ te: 'trailers' })
      expect([String(bytes), Object.keys(trailers), errors]).toEqual(['body', ['etag', 'x-sum'], []])
    },
  )

  test.each([
    ['is repeated counts once', 200, fields('content-length:2', 'content-length: 2, 2'), '2', 'ab'],
    ['a 204 cannot have is dropped', 204, fields('content-length:2'), undefined, ''],
    ['a 205 cannot have is zero', 205, fields('content-length:2'), '0', ''],
  ])('a length that %s', async (_what, status, headers, length, body) => {
    const { get, errors } = await host(script(start(status, headers), last('ab')))
    const answer = await get()
    expect([answer.headers['content-length'], String(answer.bytes), errors]).toEqual([length, body, []])
  })

  test.each([
    ['an interim status', start(103), /status/],
    ['two lengths', start(200, fields('content-length:2', 'content-length:3')), /content-length/],
  ])('%s is a 500 and one report', async (_what, head, message) => {
    const { get, errors } = await host(script(head, last('ab')))
    expect([(await get()).status, errors]).toMatchObject([500, [{ message: expect.stringMatching(message) }]])
  })
})

describe('over HTTP/2', () => {
  test.each([
    ['the status 700', start(700), /HTTP\/2.*700/],
    ['a head past 64 KiB', start(200, [['x-large', 'a'.repeat(70_000)]]), /HTTP\/2.*x-large/],
  ])('%s is a 500 and one report, and the session goes on', async (_what, head, message) => {
    const { get, errors } = await HOSTS['HTTP/2'](script(head, last()))
    expect([(await get()).status, errors]).toMatchObject([500, [{ message: expect.stringMatching(message) }]])
    expect((await get()).status).toBe(500)
  })

  test('a hint that is too large is left out, and a repeated Location is sent once', async () => {
    const hint = { type: 'http.response.early_hint', links: [`</${'a'.repeat(70_000)}>`] }
    const { get } = await HOSTS['HTTP/2'](
      script(hint, start(302, fields('location:/a', 'location: /a ')), last()),
    )
    expect(await get()).toMatchObject({ links: [], headers: { location: '/a' } })
  })
})

test("a head's bytes stay as they are beside an Expect", async () => {
  const { url } = await served(script(start(200, fields('x-a:caf\xe9', 'expect:a')), last()))
  expect((await request(url)).headers['x-a']).toBe('caf\xe9')
})

test('HTTP/1.1 carries the status 700', async () => {
  expect((await request((await served(script(start(700), last()))).url)).status).toBe(700)
})

describe.each([
  ['in Latin-1 stays', 'Ung\xfcltig', 'Ung\xfcltig'],
  ['in other text becomes UTF-8', 'Нет', Buffer.from('Нет').toString('latin1')],
  ['whose bytes are lost is left out', 'Ung\ufffdltig', undefined],
  ['with a control character is left out', 'a\x7fb', undefined],
])('a reason phrase %s', (_what, reason, sent) => {
  const app = async (scope, _receive, send) => {
    const prefix = scope.type === 'websocket' ? 'websocket.' : ''
    await send({ type: `${prefix}http.response.start`, status: 404, reason })
    await send({ type: `${prefix}http.response.body` })
  }

  test.each([
    ['a response', 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'],
    ["a websocket's refusal", handshake()],
  ])('in %s', async (_where, head) => {
    const connection = await rawConnection((await served(app, { lifespan: 'off' })).port, head)
    expect((await connection.until('\r\n')).split('\r\n')[0]).toBe(`HTTP/1.1 404 ${sent ?? 'Not Found'}`)
  })

  test('on a fetch host', async () => {
    const response = await toFetch(app, { lifespan: 'off' })(new Request('http://localhost/'))
    expect(response.status).toBe(404)
  })
})

test('a refusal never promises to keep a connection that closes behind it', async () => {
  const headers = fields('Connection:keep-alive', 'keep-alive:timeout=5')
  const app = async (_scope, _receive, send) => {
    await send({ type: 'websocket.http.response.start', status: 401, headers })
    await send({ type: 'websocket.http.response.body' })
  }
  const connection = await rawConnection((await served(app, { lifespan: 'off' })).port, handshake())
  expect((await connection.closed).match(/^(?:connection|keep-alive):.*/gim)).toEqual(['Connection: close'])
})

test('a 101 has the handshake of the host, whatever the app adds', async () => {
  const headers = fields(
    'connection:close',
    'upgrade:h2c',
    'content-length:5',
    'sec-websocket-accept:a',
    'x-a:1',
  )
  const app = (_scope, _receive, send) => send({ type: 'websocket.accept', headers })
  const { closed, headers: seen } = await openSocket((await served(app, { lifespan: 'off' })).wsUrl)
  expect([seen.connection, seen['content-length'], seen['x-a'], (await closed).code]).toEqual([
    'Upgrade',
    undefined,
    '1',
    1000,
  ])
})
