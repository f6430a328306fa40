// Interim responses and trailers at moments when the stream or its client is not ready for them.
import { once } from 'node:events'
import { constants } from 'node:http2'
import { fromNode, fromProxy } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { rawUpstream } from '../adapters/proxy/upstreams.js'
import { HOSTS } from '../extensions/hosts.js'
import { openSession } from '../server/tls.js'
import { httpApp, last, piece, reply, signal, start } from '../support/apps.js'
import { served } from '../support/servers.js'

const hint = { type: 'http.response.early_hint', links: ['</a>; rel=preload'] }
const trailers = (...headers) => ({ type: 'http.response.trailers', headers })
const MESSAGES = [hint, { ...start(), trailers: true }, hint, piece('a'), last('b'), trailers(['x-a', '1'])]

describe.each([
  ['a reset', ({ stream }) => stream.close(constants.NGHTTP2_CANCEL)],
  ['a close with no error', ({ stream }) => stream.close()],
  ['the end of the session', ({ session }) => session.destroy()],
])('over HTTP/2, %s', (_how, leave) => {
  test.each([...MESSAGES.keys()])('before message %i is no error, and the server goes on', async (place) => {
    const [reached, ended] = [signal(), signal()]
    const app = httpApp(async ({ path, platform }, _receive, send) => {
      if (path === '/next') return reply(send, 'ok')
      try {
        for (const [index, message] of MESSAGES.entries()) {
          // The stream's own event comes before the host hears of it.
          if (index === place) await Promise.all([once(platform.req.stream, 'aborted'), reached.resolve()])
          await send(message)
        }
      } finally {
        setImmediate(ended.resolve)
      }
    })
    const { url, errors } = await served(app, { http2: true })
    const { session } = await openSession(url)
    const stream = session.request({ ':path': '/', te: 'trailers' }).on('error', () => {})
    await reached
    leave({ session, stream: stream.resume() })
    await ended
    expect([(await (await openSession(url)).request('/next')).text, errors]).toEqual(['ok', []])
  })
})

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  test("a wrapped app's interim responses, timely or late, leave its answer whole", async () => {
    const app = fromNode((_req, res) => {
      res.writeContinue()
      res.writeProcessing()
      res.writeEarlyHints({ link: hint.links, connection: 'close', etag: '"a"' })
      res.write('a')
      try {
        res.writeEarlyHints({ link: hint.links })
      } catch (error) {
        // From Node 24 on, `res` itself refuses a late one.
        if (error.code !== 'ERR_HTTP_HEADERS_SENT') throw error
      }
      res.end('b')
    })
    const { get, errors } = await host(app)
    expect([await get(), errors]).toMatchObject([{ bytes: Buffer.from('ab'), links: hint.links }, []])
  })

  test("an upstream's interim responses may hold anything", async () => {
    const interim = 'HTTP/1.1 103 A\r\nLink:\r\nLink: caf\xe9 \r\nKeep-Alive: 1\r\n\r\nHTTP/1.1 199 B\r\n\r\n'
    const final = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab'
    const upstream = await rawUpstream((socket) => socket.end(interim.repeat(40) + final, 'latin1'))
    const { get, errors } = await host(fromProxy({ target: upstream.url }))
    const links = Array(16).fill('caf\xe9')
    expect([await get(), errors]).toMatchObject([{ bytes: Buffer.from('ab'), links }, []])
  })
})

test('over HTTP/2, trailers past the limit reset their own stream and are reported once', async () => {
  const app = httpApp(async ({ path }, _receive, send) => {
    await send({ ...start(), trailers: true })
    await send(last('a'))
    await send(trailers(['x-large', 'a'.repeat(path === '/large' ? 70_000 : 60_000)]))
  })
  const { url, errors } = await served(app, { http2: true })
  const { request } = await openSession(url)
  await expect(request('/large', { te: 'trailers' })).rejects.toThrow(/INTERNAL_ERROR/)
  expect((await request('/', { te: 'trailers' })).trailers['x-large']).toHaveLength(60_000)
  expect(errors).toMatchObject([{ message: expect.stringContaining('x-large') }])
})
