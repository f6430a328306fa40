import { once } from 'node:events'
import { constants } from 'node:http2'
import { consumer, fromFetch, fromNode, validate } from 'asgi-bridge'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { httpApp, last, readBody, reply, replyJson, signal, start, untilDisconnect } from '../support/apps.js'
import { openSocket, request } from '../support/clients.js'
import { served } from '../support/servers.js'
import { answerOf, httpsGet, openSession, tls, trusting } from './tls.js'

describe.each([
  ['by ALPN', { tls, http2: true }],
  ['by prior knowledge', { http2: true }],
])('HTTP/2 %s', (_name, options) => {
  const open = async (app) => {
    const server = await served(validate(app), options)
    return { ...server, ...(await openSession(server.url)) }
  }

  test('trailers, an early hint and several cookies arrive', async () => {
    const client = await open(
      httpApp(async (_scope, _receive, send) => {
        await send({ type: 'http.response.early_hint', links: ['</a.css>; rel=preload; as=style'] })
        const headers = [
          ['set-cookie', 'a=1'],
          ['set-cookie', 'b=2'],
          ['connection', 'keep-alive'],
        ]
        await send({ ...start(200, headers), trailers: true })
        await send(last('body'))
        await send({ type: 'http.response.trailers', headers: [['x-sum', '42']] })
      }),
    )
    expect(await client.request('/', { te: 'trailers' })).toMatchObject({
      interim: [{ ':status': 103, link: '</a.css>; rel=preload; as=style' }],
      headers: { 'set-cookie': ['a=1', 'b=2'] },
      text: 'body',
      trailers: { 'x-sum': '42' },
    })
  })

  test('the scope has the version, the addresses, a host and no pseudo-header', async () => {
    const client = await open(
      httpApp((scope, _receive, send) => replyJson(send, { ...scope, platform: null })),
    )
    expect(JSON.parse((await client.request('/', { cookie: ['a=1', 'b=2'] })).text)).toMatchObject({
      http_version: '2',
      scheme: options.tls ? 'https' : 'http',
      client: ['127.0.0.1', expect.any(Number)],
      server: ['127.0.0.1', client.port],
      headers: [
        ['host', `127.0.0.1:${client.port}`],
        ['cookie', 'a=1'],
        ['cookie', 'b=2'],
      ],
    })
  })

  test('wrapped Express parses a body with no length, and sets cookies', async () => {
    const app = express().post('/', express.json(), (req, res) => {
      res.cookie('a', '1').cookie('b', '2')
      res.json([req.body, req.httpVersion, req.hostname, req.secure, req.headers.cookie])
    })
    const client = await open(fromNode(app))
    const sent = { body: '{"n":1}', 'content-type': 'application/json', cookie: ['c=3', 'd=4'] }
    const { text, headers } = await client.request('/', sent)
    expect(JSON.parse(text)).toEqual([{ n: 1 }, '2.0', '127.0.0.1', Boolean(options.tls), 'c=3; d=4'])
    expect(headers['set-cookie']).toEqual(['a=1; Path=/', 'b=2; Path=/'])
  })

  test("a fetch handler's URL comes from :authority", async () => {
    const client = await open(fromFetch(({ url }) => new Response(url)))
    expect((await client.request('/a?b')).text).toBe(`${client.url}/a?b`)
  })

  test('HTTP/1.1 and websockets share the port', async () => {
    const greet = consumer(async (socket) => {
      await socket.accept()
      await socket.send(socket.scope.scheme)
    })
    const { url, wsUrl } = await open((scope, receive, send) =>
      scope.type === 'http' ? reply(send, scope.http_version) : greet(scope, receive, send),
    )
    expect((await (options.tls ? httpsGet : request)(url)).text).toBe('1.1')
    expect(await (await openSocket(wsUrl, trusting)).next()).toBe(options.tls ? 'wss' : 'ws')
  })

  test('100 Continue is sent when the app reads', async () => {
    const { session } = await open(
      httpApp(async (_scope, receive, send) => reply(send, await readBody(receive))),
    )
    const stream = session.request({ ':path': '/', ':method': 'POST', expect: '100-continue' })
    stream.on('continue', () => stream.end('invited'))
    expect((await answerOf(stream)).text).toBe('invited')
  })

  test('a header that Node allows only once in HTTP/2 is joined', async () => {
    const repeated = ['text/plain', 'text/html'].map((type) => ['content-type', type])
    const client = await open(
      httpApp(({ path }, _receive, send) => reply(send, 'ok', 200, path === '/' ? [] : repeated)),
    )
    expect((await client.request('/twice')).headers['content-type']).toBe('text/plain, text/html')
    expect((await client.request('/')).text).toBe('ok')
  })

  test.each([
    ['cancels its stream', ({ stream }) => stream.close(constants.NGHTTP2_CANCEL)],
    ['drops its connection', ({ session }) => session.destroy()],
  ])('a client that %s is heard, and nothing is reported', async (_how, leave) => {
    const left = signal()
    const { session, errors } = await open(
      httpApp(async (_scope, receive, send) => {
        await send(start())
        left.resolve(await untilDisconnect(receive))
      }),
    )
    const stream = session.request({ ':path': '/' }).on('error', () => {})
    await once(stream, 'response')
    leave({ session, stream })
    expect([(await left).type, errors]).toEqual(['http.disconnect', []])
  })
})
