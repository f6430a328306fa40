import { once } from 'node:events'
import { constants } from 'node:http2'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect } from 'node:tls'
import { fromFetch, fromWsgi, toNode, validate } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { openSession, tls, trusting } from '../server/tls.js'
import { httpApp, readBody, signal } from '../support/apps.js'
import { rawConnection } from '../support/clients.js'
import { listening, served } from '../support/servers.js'

/** Resolves once the host has seen the client go. */
const departure = ({ platform }) => once(platform.res, 'close').then(() => new Promise(setImmediate))

/** Apps that wait for `left`, and then give `seen` the body, or `undefined` if it broke off. */
const APPS = {
  'a native app': (left, seen) =>
    httpApp(async (_scope, receive) => {
      await left
      const body = await readBody(receive)
      expect((await receive()).type).toBe('http.disconnect')
      seen(body && Buffer.from(body).toString())
    }),
  'a fetch handler': (left, seen) =>
    fromFetch(async (request) => {
      await left
      seen(await request.text().catch(() => undefined))
      return new Response()
    }),
  'a fetch handler that watches its signal': (left, seen) =>
    fromFetch(async (request) => {
      await Promise.all([left, once(request.signal, 'abort')])
      seen(await request.text().catch(() => undefined))
      return new Response()
    }),
}

describe.each(Object.entries(APPS))('%s that reads after its client has left', (_name, app) => {
  async function lateReader() {
    const [begun, left, seen] = [signal(), signal(), signal()]
    const inner = app(left, seen.resolve)
    const outer = httpApp((scope, receive, send) => {
      begun.resolve()
      left.resolve(departure(scope))
      return inner(scope, receive, send)
    })
    return { begun, seen, ...(await served(validate(outer), { http2: true })) }
  }

  test.each([
    ['gets a whole body', 'Content-Length: 5\r\n\r\nhello', 'hello'],
    [
      'gets a whole body in chunks',
      'Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n',
      'hello',
    ],
    ['gets an empty body', 'Content-Length: 0\r\n\r\n', ''],
    ['cannot take a part for the whole', 'Content-Length: 6\r\n\r\nhello', undefined],
    ['cannot take some chunks for the whole', 'Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n', undefined],
  ])('%s over HTTP/1.1', async (_what, rest, body) => {
    const { port, seen, errors } = await lateReader()
    const { socket } = await rawConnection(port)
    socket.end(`POST / HTTP/1.1\r\nHost: a\r\n${rest}`)
    expect([await seen, errors]).toEqual([body, []])
  })

  describe.each([
    ['gets a whole body', 'end', 'hello'],
    ['cannot take a part for the whole', 'write', undefined],
  ])('%s over HTTP/2', (_what, method, body) => {
    test.each([
      ['a reset', ({ stream }) => stream.destroy(new Error('left'))],
      ['the end of the session', ({ session }) => session.destroy(constants.NGHTTP2_CANCEL)],
    ])('after %s', async (_how, leave) => {
      const { url, begun, seen } = await lateReader()
      const { session } = await openSession(url)
      const stream = session.request({ ':method': 'POST' }).on('error', () => {})
      await Promise.all([begun, new Promise((resolve) => stream[method]('hello', resolve))])
      await new Promise((resolve) => session.ping(resolve))
      leave({ session, stream })
      expect(await seen).toBe(body)
    })
  })
})

test('an app that has read a part gets the rest, and the trailers', async () => {
  const [begun, seen] = [signal(), signal()]
  const { port } = await served(
    httpApp(async (scope, receive) => {
      begun.resolve(await receive())
      await departure(scope)
      const messages = [await receive()]
      while (messages.at(-1).more_body) messages.push(await receive())
      seen.resolve([messages.map(({ body }) => body).join(''), messages.at(-1).trailers, await receive()])
    }),
  )
  const connection = await rawConnection(
    port,
    'PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n',
  )
  await begun
  connection.socket.end('1\r\nb\r\n1\r\nc\r\n1\r\nd\r\n0\r\nX-Sum: 4\r\n\r\n')
  expect(await seen).toEqual(['bcd', [['x-sum', '4']], { type: 'http.disconnect' }])
})

describe.each([5, 40_000])('a whole body of %i bytes is kept', (length) => {
  const text = `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n${'a'.repeat(length)}`
  const lateReader = (seen) =>
    httpApp(async (scope, receive) => {
      // A body that fills Node's buffer hides the close until it is read.
      await Promise.race([departure(scope), sleep(200)])
      seen.resolve((await readBody(receive))?.length)
    })

  test('under TLS', async () => {
    const seen = signal()
    const { port } = await served(lateReader(seen), { tls })
    connect({ port, host: '127.0.0.1', ...trusting })
      .on('error', () => {})
      .resume()
      .end(text)
    expect(await seen).toBe(length)
  })

  test('under toNode', async () => {
    const seen = signal()
    const { socket } = await rawConnection((await listening(toNode(lateReader(seen), { onError() {} }))).port)
    socket.end(text)
    expect(await seen).toBe(length)
  })

  test('behind a request that is still open', async () => {
    const seen = signal()
    const app = httpApp(async ({ method }, receive) => {
      await sleep(200)
      if (method === 'POST') seen.resolve((await readBody(receive))?.length)
    })
    const { socket } = await rawConnection((await served(app)).port)
    socket.end(`GET / HTTP/1.1\r\nHost: a\r\n\r\n${text}`)
    expect(await seen).toBe(length)
  })

  test('for a WSGI callable', async () => {
    const seen = signal()
    const callable = (environ, startResponse) => {
      seen.resolve(environ['wsgi.input'].read().length)
      startResponse('204 No Content', [])
      return []
    }
    const { socket } = await rawConnection((await served(fromWsgi(callable))).port)
    socket.end(text)
    expect(await seen).toBe(length)
  })
})
