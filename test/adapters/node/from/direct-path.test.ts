import { subscribe, tracingChannel } from 'node:diagnostics_channel'
import { createServer, IncomingMessage } from 'node:http'
import { fromNode, mount, route, router, validate } from 'asgi-bridge'
import express from 'express'
import { describe, expect, onTestFinished, test } from 'vitest'
import { httpApp, signal } from '../../../support/apps.js'
import { rawConnection, request } from '../../../support/clients.js'
import { served } from '../../../support/servers.js'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const LAST = 'GET /last HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n'

// Only the host's own `req` comes from Node's parser, which says so on this channel.
const fromParser = new WeakSet()
subscribe('http.server.request.start', ({ request }) => fromParser.add(request))

const pathOf = (req) => (fromParser.has(req) ? 'direct' : 'messages')
const telling = (req, res) => req.resume().on('end', () => res.end(pathOf(req)))

describe('a request takes', () => {
  const passing = (change) => (app) => (scope, receive, send) => app(change(scope), receive, send)
  test.each([
    ['direct', 'at the root', (app) => app],
    ['direct', 'under a mount', (app) => router([mount('/x', app)])],
    [
      'direct',
      'behind middleware that changes only the scope',
      passing((scope) => ({ ...scope, headers: scope.headers?.slice(0, 1) })),
    ],
    [
      'direct',
      'behind a trusted proxy',
      (app) => app,
      { trustedProxies: 'loopback' },
      { headers: { 'x-forwarded-for': '192.0.2.1' } },
    ],
    [
      'direct',
      'with limits on bodies and concurrency',
      (app) => app,
      { maxBodyBytes: 9, maxConcurrency: 9 },
      { method: 'POST', body: 'a' },
    ],
    ['messages', 'behind middleware that wraps send', validate],
    [
      'messages',
      'behind middleware that changes the method',
      passing((scope) => ({ ...scope, method: 'PUT' })),
    ],
    ['messages', 'with a large body', (app) => app, {}, { method: 'POST', body: 'a'.repeat(70_000) }],
    [
      'messages',
      'with Expect',
      (app) => app,
      {},
      { method: 'POST', body: 'a', headers: { expect: '100-continue' } },
    ],
  ])('the %s path %s', async (path, _when, around, options = {}, asked = {}) => {
    const { url } = await served(around(fromNode(telling)), options)
    expect((await request(`${url}/x`, asked)).text).toBe(path)
  })

  test.each([
    ['classes', { IncomingMessage: class extends IncomingMessage {} }],
    ['options', { joinDuplicateHeaders: true }],
  ])('the message path to a server with %s of its own', async (_what, options) => {
    expect((await request((await served(fromNode(createServer(options, telling)))).url)).text).toBe(
      'messages',
    )
  })

  test('the direct path while it is traced, and the trace has its status', async () => {
    const ended = signal()
    const handlers = { asyncEnd: ({ status }) => ended.resolve(status) }
    tracingChannel('asgi-bridge.request').subscribe(handlers)
    onTestFinished(() => tracingChannel('asgi-bridge.request').unsubscribe(handlers))
    const { url } = await served(fromNode((req, res) => res.writeHead(201).end(pathOf(req))))
    expect([(await request(url)).text, await ended]).toEqual(['direct', 201])
  })
})

test('the app sees the client and the headers of the scope, not those of the proxy', async () => {
  const handler = (req, res) =>
    res.end(
      JSON.stringify([
        pathOf(req),
        req.socket.remoteAddress,
        res.socket === req.socket,
        req.headers['x-forwarded-host'],
      ]),
    )
  const { url } = await served(fromNode(handler), { trustedProxies: 'loopback' })
  const { text } = await request(url, {
    headers: { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-host': 'forged' },
  })
  expect(JSON.parse(text)).toEqual(['direct', '192.0.2.1', true, null])
})

test("the busiest app has the direct path, and no app ever sees another's prototypes", async () => {
  const app = (name) => {
    const each = express().use((req, res) => res.send(`${req.owner} ${pathOf(req)}`))
    each.request.owner = name
    return fromNode(each)
  }
  const plain = fromNode((req, res) => res.end(`${req.owner ?? typeof res.send} ${pathOf(req)}`))
  const { url } = await served(router([mount('/a', app('a')), mount('/b', app('b')), mount('/c', plain)]))
  const ask = async (names) => {
    const answers = []
    for (const name of names) answers.push((await request(`${url}/${name}`)).text)
    return answers
  }
  expect(await ask('aaabc')).toEqual(['a direct', 'a direct', 'a direct', 'b messages', 'undefined messages'])
  expect(await ask('bbcc')).toEqual(['b messages', 'b direct', 'undefined messages', 'undefined messages'])
  expect(await ask('c')).toEqual(['undefined direct'])
})

test("an app that replaces a method of Node's on its prototype does not change other routes", async () => {
  const app = express().use((_req, res) => res.end('a'))
  const { end } = app.response
  app.response.end = function (body) {
    return end.call(this, body.toUpperCase())
  }
  const native = httpApp(async (_scope, _receive, send) => {
    await send({ type: 'http.response.start', status: 200, headers: [] })
    await send({ type: 'http.response.body', body: 'b' })
  })
  const { url } = await served(router([route('/native', native), mount('/', fromNode(app))]))
  expect([(await request(url)).text, (await request(`${url}/native`)).text]).toEqual(['A', 'b'])
})

describe('the connection goes on to its next request after', () => {
  const later = (step) => setImmediate(step)
  test.each([
    ['a whole response', (res) => res.end('a'), /200 OK.*\r\n\r\na/s],
    ['a streamed one', (res) => res.write('a', () => res.end('b')), /200 OK.*a(?:\r\n1\r\n)?b\r\n0\r\n\r\n/s],
    ['one that the kernel does not take at once', (res) => res.end(Buffer.alloc(20_000_000, 'a')), /200 OK/],
    [
      'a failure, though the app answers later',
      (res) => {
        later(() => res.setHeader('a', 'b').end('late'))
        throw new Error('own')
      },
      /500 Internal/,
    ],
  ])('%s', async (_name, answer, expected) => {
    const { port } = await served(fromNode((req, res) => (req.url === '/' ? answer(res) : res.end('last'))))
    const connection = await rawConnection(port, GET + LAST)
    const text = await connection.closed
    expect(text.slice(0, 500)).toMatch(expected)
    expect(text.slice(-500)).toMatch(/200 OK.*last$/s)
    expect(text).not.toContain('late')
  })

  test("middleware has answered in a silent app's place", async () => {
    const inner = fromNode((req, res) => req.url === '/last' && res.end('last'))
    const { port } = await served(
      httpApp(async (scope, receive, send) => {
        const call = inner(scope, receive, send)
        if (scope.path === '/last') return call
        await send({ type: 'http.response.start', status: 504, headers: [] })
        await send({ type: 'http.response.body' })
      }),
    )
    expect(await (await rawConnection(port, GET + LAST)).closed).toMatch(/^HTTP\/1.1 504 .*200 OK.*last$/s)
  })
})

test('an HTTP/1.0 client, as nginx is by default, gets its answer and a closed connection', async () => {
  const { port } = await served(
    fromNode((req, res) =>
      req.url === '/'
        ? res.setHeader('content-length', 6).end(pathOf(req))
        : res.write('a', () => res.end('b')),
    ),
  )
  expect(await (await rawConnection(port, 'GET / HTTP/1.0\r\n\r\n')).closed).toMatch(
    /Connection: close\r\n\r\ndirect$/,
  )
  expect(await (await rawConnection(port, 'GET /stream HTTP/1.0\r\n\r\n')).closed).toMatch(/\r\n\r\nab$/)
})
