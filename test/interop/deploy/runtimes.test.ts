// `serve` on the `node:http` and `node:http2` of other runtimes. The same cases on Node are the oracle.
import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { connect } from 'node:http2'
import { builtinModules } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { fetchOver } from '../../conformance/fetch-over-http2.js'
import { conformance, HTTP_CASES, WEBSOCKET_CASES } from '../../conformance/suite.js'
import { openSession, tls, trusting } from '../../server/tls.js'
import { last, piece, start } from '../../support/apps.js'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { startProgram } from '../../support/processes.js'
import { listening } from '../../support/servers.js'
import { binary, QUIET } from '../runtimes/runtimes.js'

const COMMANDS = {
  node: [process.execPath],
  bun: [binary('bun'), '--no-install'],
  deno: [binary('deno'), 'run', '--allow-net=127.0.0.1', '--allow-env', '--allow-read'],
}
let folder

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
  await build({
    entryPoints: [join(import.meta.dirname, 'served.ts')],
    outfile: join(folder, 'main.mjs'),
    bundle: true,
    format: 'esm',
    platform: 'node',
    alias: Object.fromEntries(builtinModules.map((name) => [name, `node:${name}`])),
    banner: {
      js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire('/');",
    },
  })
})
afterAll(() => rmSync(folder, { recursive: true, force: true }))

function launch(runtime, options) {
  const [command, ...args] = COMMANDS[runtime]
  const env = { ...QUIET, DENO_DIR: folder }
  return startProgram(command, [...args, 'main.mjs', JSON.stringify(options)], { cwd: folder, env })
}

async function startServer(runtime, options = {}) {
  const program = launch(runtime, options)
  const [, url, port] = await program.until(/listening on (\S+:(\d+))\n/)
  return { program, url, port: Number(port), wsUrl: url.replace('http', 'ws'), close: program.stop }
}

const scripted = (...messages) => `/script?${encodeURIComponent(JSON.stringify(messages))}`
const TRAILERS = [
  ['etag', '"a"'],
  ['etag', '"b"'],
  ['keep-alive', 'timeout=5'],
]
const TRAILING = scripted({ ...start(), trailers: true }, last('body'), {
  type: 'http.response.trailers',
  headers: TRAILERS,
})
const HINTING = scripted(start(), { type: 'http.response.early_hint', links: ['</a>; rel=preload'] }, last())

describe.each(Object.keys(COMMANDS))('serve on %s', (runtime) => {
  async function running(options) {
    const server = await startServer(runtime, options)
    onTestFinished(server.close)
    return server
  }

  const cases = { ...HTTP_CASES, ...WEBSOCKET_CASES }
  conformance('over HTTP/1.1', () => startServer(runtime), { cases })
  conformance('over HTTP/1.1 beside HTTP/2', () => startServer(runtime, { http2: true }), { cases })
  conformance('over HTTP/2', async () => {
    const server = await startServer(runtime, { tls, http2: true })
    const session = connect(server.url, { ...trusting, settings: { initialWindowSize: 2 ** 20 } })
    return { ...server, fetch: fetchOver(session.on('error', () => {})) }
  })

  test('http2 without TLS serves both versions', async () => {
    const { url } = await running({ http2: true })
    const client = await openSession(url)
    for (const length of [1, 2, 1_000_000]) {
      const body = 'a'.repeat(length)
      expect(JSON.parse((await client.request('/count', { body })).text)).toEqual(['2', length])
      expect(JSON.parse((await request(`${url}/count`, { method: 'PUT', body })).text)).toEqual([
        '1.1',
        length,
      ])
    }
  })

  test('http2 without TLS keeps the order of a first request that fills several reads', async () => {
    const { url } = await running({ http2: true })
    const body = Buffer.alloc(1_000_000, 'a')
    for (let i = 0; i < 40; i++) {
      expect((await request(`${url}/count`, { method: 'PUT', body })).text).toBe('["1.1",1000000]')
    }
  })

  test('with TLS and http2, a websocket opens over HTTP/1.1', async () => {
    const { ws, next } = await openSocket(
      `${(await running({ tls, http2: true })).wsUrl}/ws/echo/a`,
      trusting,
    )
    ws.send('hello')
    expect(await next()).toBe('hello')
  })

  test('an upload of 129 MiB is streamed', async () => {
    const body = Buffer.alloc(129 * 2 ** 20)
    const { text } = await request(`${(await running()).url}/count`, { method: 'POST', body })
    expect(JSON.parse(text)).toEqual(['1.1', body.length])
  })

  test('maxHeaderBytes is the limit of a head, however many headers it has', async () => {
    // Bun's parser has a count of its own, which no option raises.
    const length = runtime === 'bun' ? 190 : 1500
    const many = Object.fromEntries(Array.from({ length }, (_, i) => [`x-${i}`, 'a']))
    const raised = await running({ maxHeaderBytes: 200_000 })
    const seen = async (headers) =>
      JSON.parse((await request(`${raised.url}/scope`, { headers })).text).headers
    expect(await seen({ big: 'x'.repeat(150_000) })).toContainEqual(['big', 'x'.repeat(150_000)])
    expect(await seen(many)).toContainEqual([`x-${length - 1}`, 'a'])
    const { url } = await running()
    expect((await request(`${url}/text`, { headers: { big: 'x'.repeat(17_000) } })).status).toBe(431)
  })

  test.each([false, true])(
    'headersTimeout and keepAliveTimeout close a connection (http2: %s)',
    async (http2) => {
      const { port } = await running({ headersTimeout: 500, keepAliveTimeout: 200, http2 })
      const slow = await rawConnection(port, 'GET /text HTTP/1.1\r\n')
      const idle = await rawConnection(port, 'GET /text HTTP/1.1\r\nHost: a\r\n\r\n')
      expect([await slow.closed, await idle.closed]).toEqual([
        expect.stringMatching(/^HTTP\/1.1 408/),
        expect.stringMatching(/^HTTP\/1.1 200/),
      ])
    },
  )

  test('maxMessageBytes is the limit of a message', async () => {
    const { wsUrl } = await running({ maxMessageBytes: 20 * 2 ** 20 })
    const { ws, next, closed } = await openSocket(`${wsUrl}/ws/echo/a`)
    ws.send(Buffer.alloc(20 * 2 ** 20))
    expect(await next()).toHaveLength(20 * 2 ** 20)
    ws.send(Buffer.alloc(20 * 2 ** 20 + 1))
    expect((await closed).code).toBe(1009)
  })

  test.each([
    ['a whole body', 5, 'hello'],
    ['no part of a body', 6, 'broken'],
  ])('an app that reads after its client has left gets %s', async (_what, length, seen) => {
    const { port, url } = await running()
    const id = randomUUID()
    const { socket } = await rawConnection(port)
    socket.end(`POST /late/${id} HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\nhello`)
    await expect.poll(async () => JSON.parse((await request(`${url}/notes/${id}`)).text)).toBe(seen)
  })

  test('over HTTP/1.1, odd heads, hints and trailers arrive', async () => {
    const { url } = await running()
    const odd = { ...start(700, [['x-a', 'caf\xe9']]), reason: 'Ung\xfcltig' }
    for (const body of [[last('é')], [piece('é'), last()]]) {
      expect(await request(url + scripted(odd, ...body))).toMatchObject({
        status: 700,
        reason: odd.reason,
        headers: { 'x-a': 'caf\xe9' },
        text: 'é',
      })
    }
    expect((await request(url + HINTING)).interim).toMatchObject([{ headers: { link: '</a>; rel=preload' } }])
    const { text, trailers } = await request(url + TRAILING, { headers: { te: 'trailers' } })
    expect([text, Object.keys(trailers)]).toEqual(['body', ['etag']])
  })

  test('over HTTP/2, odd heads, hints and trailers arrive, or are a 500', async () => {
    const client = await openSession((await running({ tls, http2: true })).url)
    expect((await client.request(scripted(start(700), last()))).status).toBe(500)
    expect((await client.request(scripted(start(200, TRAILERS), last()))).headers.etag).toBe('"a", "b"')
    expect((await client.request(HINTING)).interim).toMatchObject([{ link: '</a>; rel=preload' }])
    expect(await client.request(TRAILING, { te: 'trailers' })).toMatchObject({
      text: 'body',
      trailers: { etag: '"a", "b"' },
    })
  })

  test('a wrapped app and an upstream are served, websockets too', async () => {
    const upstream = await listening((req, res) => req.pipe(res.setHeader('x-url', req.url)))
    new WebSocketServer({ server: upstream.server }).on('connection', (ws, req) => ws.send(req.url))
    const { url, wsUrl } = await running()
    const post = { method: 'POST', body: 'a'.repeat(300_000) }
    expect((await request(`${url}/wrapped`, post)).text).toBe(post.body)
    expect(await request(`${url}/proxy/${upstream.port}//a?b`, post)).toMatchObject({
      text: post.body,
      headers: { 'x-url': '//a?b' },
    })
    expect(await (await openSocket(`${wsUrl}/proxy/${upstream.port}//a?b`)).next()).toBe('//a?b')
  })

  test("an upstream's head may be as large as maxHeaderBytes", async () => {
    const upstream = await listening((_req, res) => res.setHeader('x-a', 'a'.repeat(20_000)).end())
    const { url } = await running({ maxHeaderBytes: 65_536 })
    const { headers } = await request(`${url}/proxy/${upstream.port}`, { maxHeaderSize: 65_536 })
    expect(headers['x-a']).toHaveLength(20_000)
  })

  test.each([false, true])(
    'close finishes a request, and closes a websocket with 1012 (http2: %s)',
    async (http2) => {
      const { url, wsUrl, port, program } = await running({ http2 })
      const open = await rawConnection(port, 'PUT /count HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\na')
      const { closed } = await openSocket(`${wsUrl}/ws/echo/a`)
      program.child.kill('SIGTERM')
      expect((await closed).code).toBe(1012)
      open.write('b')
      expect([await open.closed, await program.exited]).toEqual([expect.stringContaining('["1.1",2]'), 0])
      await expect(request(url)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
    },
  )
})

test('no runtime cuts a request that is silent for longer than the ten seconds of Bun.serve', async () => {
  const answers = Object.keys(COMMANDS).map(async (runtime) => {
    const { url, close } = await startServer(runtime)
    onTestFinished(close)
    return (await request(`${url}/silent/13000`)).text
  })
  expect(await Promise.all(answers)).toEqual(['at last', 'at last', 'at last'])
})
