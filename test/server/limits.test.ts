import { once } from 'node:events'
import { connect, TLSSocket } from 'node:tls'
import { consumer, fromFetch, fromNode, mount, route, router, websocket } from 'asgi-bridge'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { startService } from '../../src/server/service.js'
import { httpApp, last, piece, readBody, reply, signal, start } from '../support/apps.js'
import { handshake, openSocket, rawConnection, request } from '../support/clients.js'
import { listening, served } from '../support/servers.js'
import { httpsGet, openSession, tls, trusting } from './tls.js'

const httpRoute = (path, app) => route(path, httpApp(app))

async function limited(options) {
  const seen = { bodies: [], entered: signal(), release: signal(), closed: signal() }
  const app = router([
    httpRoute('/', (_scope, _receive, send) => reply(send, 'ok')),
    httpRoute('/upload', async (_scope, receive, send) => {
      const body = await readBody(receive)
      seen.bodies.push(body?.length ?? 'disconnect')
      await reply(send, 'stored')
    }),
    httpRoute('/duplex', async (_scope, receive, send) => {
      await send(start())
      await send(piece('begun'))
      await readBody(receive)
      await send(last())
    }),
    httpRoute('/hold', async (_scope, _receive, send) => {
      seen.entered.resolve()
      await seen.release
      await reply(send, 'released')
    }),
    httpRoute('/throw', () => Promise.reject(new Error('broken'))),
    mount(
      '/express',
      fromNode(express().use(express.text({ type: () => true }), (req, res) => res.send(req.body))),
    ),
    mount(
      '/fetch',
      fromFetch(async (incoming) => new Response(await incoming.text())),
    ),
    websocket(
      '/ws',
      consumer(async (socket) => {
        await socket.accept()
        for await (const message of socket) await socket.send(message)
        seen.closed.resolve(await socket.closed)
      }),
    ),
  ])
  const server = await served(app, options)
  const other = async () => (await (options.tls ? httpsGet : request)(server.url)).text
  return { ...server, seen, other }
}

const chunked = (path, body) => [path, { method: 'POST', headers: { 'transfer-encoding': 'chunked' }, body }]

describe('the request head', () => {
  test('past 16 KiB it gets 431', async () => {
    const { url, other } = await limited({})
    const statusOf = async (size) => (await request(url, { headers: { big: 'x'.repeat(size) } })).status
    expect([await statusOf(16_000), await statusOf(17_000), await other()]).toEqual([200, 431, 'ok'])
  })

  test('its limit can be raised or lifted', async () => {
    for (const maxHeaderBytes of [100_000, 0]) {
      const { url } = await limited({ maxHeaderBytes })
      expect((await request(url, { headers: { big: 'x'.repeat(90_000) } })).status).toBe(200)
    }
  })

  test('over HTTP/2 it gets 431, and the session goes on', async () => {
    const client = await openSession((await limited({ tls, http2: true })).url)
    expect((await client.request('/', { big: 'x'.repeat(17_000) })).status).toBe(431)
    expect((await client.request('/')).text).toBe('ok')
  })

  test.each([{}, { http2: true }])('a slow or silent one gets 408, with %j', async (options) => {
    const { port, other } = await limited({ headersTimeout: 1000, ...options })
    const slow = await rawConnection(port, 'GET / HTTP/1.1\r\nHost: a\r\nSlow: ')
    const silent = await rawConnection(port)
    const trickle = setInterval(() => slow.write('x'), 50)
    onTestFinished(() => clearInterval(trickle))
    expect(await other()).toBe('ok')
    expect(await slow.closed).toMatch(/^HTTP\/1.1 408 /)
    expect(await silent.closed).toMatch(/^HTTP\/1.1 408 /)
  })

  test.each([false, true])('under TLS too, and a stalled handshake is dropped (http2: %s)', async (http2) => {
    const { port, other } = await limited({ headersTimeout: 1000, tls, http2 })
    const stalled = await rawConnection(port, '\x16\x03')
    const slow = connect({ port, host: '127.0.0.1', ...trusting })
    slow.write('GET / HTTP/1.1\r\n')
    expect(await other()).toBe('ok')
    expect((await slow.toArray()).join('')).toMatch(/^HTTP\/1.1 408 /)
    await stalled.closed
  })

  test('with a headersTimeout of 0, a TLS handshake has no time limit either', async () => {
    const { server, close } = await startService(() => {}, { tls, headersTimeout: 0, lifespan: 'off' })
    onTestFinished(() => close({ timeout: 0 }))
    const timeouts = vi.spyOn(TLSSocket.prototype, 'setTimeout')
    onTestFinished(() => timeouts.mockRestore())
    await rawConnection((await listening(server)).port, '\x16\x03')
    await expect.poll(() => timeouts.mock.calls[0]?.[0]).toBeGreaterThan(24 * 60 * 60 * 1000)
  })

  test('an HTTP/2 head that never ends loses its connection', async () => {
    const { port, other } = await limited({ headersTimeout: 1000, http2: true })
    const settings = '\0\0\0\x04\0\0\0\0\0'
    const unfinishedHeaders = '\0\0\x01\x01\0\0\0\0\x01\x82'
    const slow = await rawConnection(port, `PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${settings}${unfinishedHeaders}`)
    expect(await other()).toBe('ok')
    await slow.closed
  })

  test('a request may outlast the time for its head', async () => {
    const { port } = await limited({ headersTimeout: 500 })
    const upload = await rawConnection(port, 'POST /upload HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\na')
    await (await rawConnection(port)).closed
    upload.write('b')
    expect(await upload.until('stored')).toMatch(/^HTTP\/1.1 200 /)
  })
})

describe('maxBodyBytes', () => {
  test('a declared length past it gets 413, and the app is not called', async () => {
    const { url, seen, other } = await limited({ maxBodyBytes: 10 })
    const statusOf = async (size) =>
      (await request(`${url}/upload`, { method: 'POST', body: Buffer.alloc(size) })).status
    expect([await statusOf(10), await statusOf(11), await statusOf(5_000_000)]).toEqual([200, 413, 413])
    expect([seen.bodies, await other()]).toEqual([[10], 'ok'])
  })

  test('a client that waits for 100 Continue is invited only within it', async () => {
    const { port } = await limited({ maxBodyBytes: 10 })
    const ask = (length) =>
      rawConnection(
        port,
        `POST /upload HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: ${length}\r\n\r\n`,
      )
    expect(await (await ask(11)).until('\r\n\r\n')).toMatch(/^HTTP\/1.1 413 /)
    expect(await (await ask(10)).until('\r\n\r\n')).toMatch(/^HTTP\/1.1 100 /)
  })

  test('a chunked body past it gets 413, and the app sees a disconnect, not a short body', async () => {
    const { url, seen, errors, other } = await limited({ maxBodyBytes: 10 })
    expect((await request(...chunked(`${url}/upload`, 'x'.repeat(10)))).status).toBe(200)
    expect((await request(...chunked(`${url}/upload`, 'x'.repeat(11)))).status).toBe(413)
    expect([await other(), seen.bodies, errors]).toEqual(['ok', [10, 'disconnect'], []])
  })

  test.each(['/express', '/fetch'])('it holds for a wrapped app: %s', async (path) => {
    const { url, errors } = await limited({ maxBodyBytes: 100_000 })
    expect((await request(...chunked(url + path, Buffer.alloc(3_000_000)))).status).toBe(413)
    expect([(await request(...chunked(url + path, 'small'))).text, errors]).toEqual(['small', []])
  })

  test('a response that has begun is cut', async () => {
    const { url, errors, other } = await limited({ maxBodyBytes: 10 })
    await expect(request(...chunked(`${url}/duplex`, 'x'.repeat(11)))).rejects.toThrow()
    expect([await other(), errors]).toEqual(['ok', []])
  })

  test('it holds for an HTTP/2 body with no length', async () => {
    const client = await openSession((await limited({ maxBodyBytes: 10, http2: true })).url)
    expect((await client.request('/upload', { body: Buffer.alloc(500_000) })).status).toBe(413)
    expect((await client.request('/upload', { body: 'small' })).text).toBe('stored')
  })
})

describe('maxConcurrency', () => {
  test('requests and handshakes past it get 503, while the one within it is served', async () => {
    const { url, wsUrl, seen, other } = await limited({ maxConcurrency: 1 })
    const held = request(`${url}/hold`)
    await seen.entered
    expect(await request(url)).toMatchObject({ status: 503, headers: { 'retry-after': '1' } })
    await expect(openSocket(`${wsUrl}/ws`)).rejects.toMatchObject({ status: 503 })
    seen.release.resolve()
    expect([(await held).text, await other()]).toEqual(['released', 'ok'])
  })

  test('neither an open websocket nor a failed request keeps a place', async () => {
    const { url, wsUrl, other } = await limited({ maxConcurrency: 1 })
    await openSocket(`${wsUrl}/ws`)
    expect([(await request(`${url}/throw`)).status, await other()]).toEqual([500, 'ok'])
  })
})

describe('websockets', () => {
  test('a message past maxMessageBytes closes with 1009', async () => {
    const { wsUrl, seen } = await limited({ maxMessageBytes: 10 })
    const [greedy, modest] = [await openSocket(`${wsUrl}/ws`), await openSocket(`${wsUrl}/ws`)]
    greedy.ws.send('x'.repeat(11))
    expect([(await greedy.closed).code, (await seen.closed).code]).toEqual([1009, 1009])
    modest.ws.send('x'.repeat(10))
    expect(await modest.next()).toBe('x'.repeat(10))
  })

  test('the count of fragments that a message may have grows with maxMessageBytes', async () => {
    const outcomeWith = async (maxMessageBytes) => {
      const { ws, next, closed } = await openSocket(`${(await limited({ maxMessageBytes })).wsUrl}/ws`)
      for (let i = 1; i <= 17_000; i++) ws.send('x', { fin: i === 17_000 })
      return Promise.race([next().then(({ length }) => length), closed.then(({ code }) => code)])
    }
    expect([await outcomeWith(undefined), await outcomeWith(2 ** 25), await outcomeWith(0)]).toEqual([
      1008, 17_000, 17_000,
    ])
  })

  test('a client that answers no ping is dropped', async () => {
    const { port, wsUrl, seen } = await limited({ pingInterval: 50, pingTimeout: 1000 })
    const alive = await openSocket(`${wsUrl}/ws`)
    await (await rawConnection(port, handshake('/ws'))).closed
    expect((await seen.closed).code).toBe(1006)
    alive.ws.send('still here')
    expect(await alive.next()).toBe('still here')
  })
})

describe('keepAliveTimeout', () => {
  test("by default it is above nginx's 60 s", async () => {
    const { url } = await limited({})
    expect((await request(url, { headers: { connection: 'keep-alive' } })).headers['keep-alive']).toBe(
      'timeout=65',
    )
  })

  test('an idle connection is closed, and a busy one is not', async () => {
    const { url, port, seen } = await limited({ keepAliveTimeout: 100 })
    const held = request(`${url}/hold`)
    expect(await (await rawConnection(port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')).closed).toMatch(/ok$/)
    seen.release.resolve()
    expect((await held).text).toBe('released')
  })

  test('an idle HTTP/2 session is sent away, and a busy one is not', async () => {
    const { url, seen } = await limited({ keepAliveTimeout: 100, tls, http2: true })
    const held = (await openSession(url)).request('/hold')
    const idle = await openSession(url)
    await Promise.all([idle.request('/'), once(idle.session, 'goaway'), idle.closed])
    seen.release.resolve()
    expect((await held).text).toBe('released')
  })
})
