// The limits of docs/limits.md that belong to Node and have no option.
import { describe, expect, test } from 'vitest'
import { httpApp, readBody, reply } from '../support/apps.js'
import { rawConnection } from '../support/clients.js'
import { served } from '../support/servers.js'
import { openSession } from './tls.js'

const app = httpApp((_scope, receive, send) => readBody(receive).then(() => reply(send, 'ok')))
const extended = (length) =>
  `PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1;${'e'.repeat(length)}\r\na\r\n0\r\n\r\n`

describe('over HTTP/1.1', () => {
  test.each([
    ['a method that Node does not know', 400, 'BREW / HTTP/1.1\r\nHost: a\r\n\r\n'],
    ['a request without Host', 400, 'GET / HTTP/1.1\r\n\r\n'],
    ['a line that ends in LF alone', 400, 'GET / HTTP/1.1\r\nHost: a\nA: 1\r\n\r\n'],
    ['an unknown expectation', 417, 'GET / HTTP/1.1\r\nHost: a\r\nExpect: more\r\n\r\n'],
    ['a chunk extension within 16 KiB', 200, extended(16_000)],
    ['a chunk extension past 16 KiB', 413, extended(17_000)],
  ])('%s gets %i', async (_what, status, text) => {
    const connection = await rawConnection((await served(app, { maxHeaderBytes: 0 })).port, text)
    expect((await connection.until('\r\n')).split(' ')[1]).toBe(String(status))
  })

  test('CONNECT closes the connection', async () => {
    const connection = await rawConnection(
      (await served(app)).port,
      'CONNECT a:1 HTTP/1.1\r\nHost: a:1\r\n\r\n',
    )
    expect(await connection.closed).toBe('')
  })
})

test('an HTTP/2 connection carries 128 streams at once, and the others wait', async () => {
  const client = await openSession((await served(app, { http2: true })).url)
  await client.request('/')
  const answers = await Promise.all(Array.from({ length: 300 }, () => client.request('/')))
  expect([
    client.session.remoteSettings.maxConcurrentStreams,
    new Set(answers.map(({ text }) => text)),
  ]).toEqual([128, new Set(['ok'])])
})
