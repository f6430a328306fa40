import { fromNode, validate } from 'asgi-bridge'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { httpApp, last, piece, signal, start } from '../support/apps.js'
import { rawConnection, request } from '../support/clients.js'
import { served } from '../support/servers.js'
import { HOSTS, looksWhole, script } from './hosts.js'

const TE = { te: 'trailers' }
const announce = (headers = []) => ({ ...start(200, [['trailer', 'x-sum'], ...headers]), trailers: true })
const trailers = (headers, more_trailers) => ({ type: 'http.response.trailers', headers, more_trailers })
const SUM = trailers([['x-sum', '1']])

const wrapped = (handler) => validate(fromNode(express().use(handler)))
const expressWithTrailers = () =>
  wrapped((_req, res) => {
    res.set('Trailer', 'X-Sum').write('a')
    res.addTrailers({ 'X-Sum': '1' })
    res.end('b')
  })

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  test('the trailers of several messages follow the body, and stay out of the head', async () => {
    const more = trailers(
      [
        ['x-a', '1'],
        ['x-b', '2'],
      ],
      true,
    )
    const { get } = await host(
      validate(script(announce(), piece('a'), last('b'), more, trailers([['x-a', '3']]))),
    )
    const { bytes, headers, trailers: got } = await get(TE)
    expect([String(bytes), got]).toEqual(['ab', { 'x-a': '1, 3', 'x-b': '2' }])
    expect([headers.trailer, headers['x-a']]).toEqual(['x-sum', undefined])
  })

  test('a declared length or an empty body does not lose them', async () => {
    for (const body of ['ab', '']) {
      const { get } = await host(script(announce([['content-length', String(body.length)]]), last(body), SUM))
      expect(await get(TE)).toMatchObject({ bytes: Buffer.from(body), trailers: { 'x-sum': '1' } })
    }
  })

  test('the response is not complete until the last of them', async () => {
    const [order, waiting, gate] = [[], signal(), signal()]
    const { get } = await host(
      httpApp(async (_scope, receive, send) => {
        await receive()
        const over = receive().then(() => order.push('disconnect'))
        for (const message of [announce(), last('a'), trailers([], true)]) await send(message)
        waiting.resolve()
        await gate
        order.push('last trailers')
        await send(SUM)
        await over
      }),
    )
    const response = get(TE)
    await waiting
    setImmediate(gate.resolve)
    expect((await response).trailers).toEqual({ 'x-sum': '1' })
    expect(order).toEqual(['last trailers', 'disconnect'])
  })

  test('HEAD and an empty list of trailers are whole responses', async () => {
    const { get, errors } = await host(script(announce(), last('a'), trailers([])))
    expect([(await get(TE, 'HEAD')).status, (await get(TE)).trailers, errors]).toEqual([200, {}, []])
  })

  test.each([
    ['that were not announced', [start(), piece('a'), SUM], 'ERR_ASGI_MESSAGE_ORDER'],
    ['before the end of the body', [announce(), piece('a'), SUM], 'ERR_ASGI_MESSAGE_ORDER'],
    ['with a line break', [announce(), last('a'), trailers([['x', '1\r\ny: 2']])], 'ERR_ASGI_INVALID_HEADER'],
  ])('trailers %s reject send, and the response breaks off', async (_what, messages, code) => {
    const app = script(...messages)
    expect([await looksWhole((await host(app)).get(TE)), app.refusals]).toEqual([false, [code]])
  })

  test('an app that announces trailers and sends none is cut off', async () => {
    const { get, errors } = await host(script(announce(), last('a')))
    expect(await looksWhole(get(TE))).toBe(false)
    expect(errors).toMatchObject([{ code: 'ERR_ASGI_INCOMPLETE_RESPONSE' }])
  })

  test("a wrapped app's addTrailers becomes trailers", async () => {
    const { get } = await host(expressWithTrailers())
    expect(await get(TE)).toMatchObject({ bytes: Buffer.from('ab'), trailers: { 'x-sum': '1' } })
  })

  test('a wrapped app need not name its trailers in the head', async () => {
    const { get } = await host(
      wrapped((_req, res) => {
        res.write('a', () => {
          res.addTrailers([
            ['x-a', '1'],
            ['x-a', '2'],
          ])
          res.end()
        })
      }),
    )
    expect((await get(TE)).trailers).toEqual({ 'x-a': '1, 2' })
  })
})

describe.each([
  ['a native app', () => script(announce(), last('ab'), SUM)],
  ['wrapped Express', expressWithTrailers],
])('from %s', (_name, app) => {
  test.each(['HTTP/1.1', 'HTTP/2'])(
    'over %s none go out unless the request has TE: trailers',
    async (name) => {
      const { get, errors } = await HOSTS[name](app())
      const { bytes, trailers: got } = await get()
      expect([String(bytes), got, errors]).toEqual(['ab', {}, []])
    },
  )

  test('TE may list other members, in any case', async () => {
    const { url } = await served(app())
    expect((await request(url, { headers: { te: 'gzip;q=0.5, Trailers' } })).trailers).toEqual({
      'x-sum': '1',
    })
  })
})

test('an HTTP/1.0 client gets the body alone', async () => {
  const { port } = await served(script(announce(), last('ab'), SUM))
  const { closed } = await rawConnection(port, 'GET / HTTP/1.0\r\nHost: a\r\nTE: trailers\r\n\r\n')
  expect(await closed).toMatch(/^HTTP\/1\.1 200.*\r\n\r\nab$/s)
})
