import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { brotliCompressSync, deflateSync, gunzipSync, gzipSync } from 'node:zlib'
import { expect } from 'vitest'
import { FLOOD_PIECE, FLOOD_PIECES } from '../../conformance/app.js'
import { conformance, HTTP_CASES, WEBSOCKET_CASES } from '../../conformance/suite.js'
import { handshake, openSocket, rawConnection, request } from '../../support/clients.js'
import { listening } from '../../support/servers.js'
import { startRuntime } from './runtimes.js'

const json = (value) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
})

async function leaveStream(fetch, path) {
  const leaving = new AbortController()
  const { body } = await fetch(path, { signal: leaving.signal })
  const { value } = await body.getReader().read()
  leaving.abort()
  return Buffer.from(value).toString()
}

const casesFor = (name) => ({
  async 'lifespan runs once, also for requests that come while it starts'({ fetch }) {
    const lengths = [1, 2, 3, 4]
    const post = async (length) => (await fetch('/host', { method: 'POST', body: 'x'.repeat(length) })).json()
    const expected = lengths.map((length) => ({ length, state: { startups: 1 } }))
    expect(await Promise.all(lengths.map(post))).toMatchObject(expected)
  },

  ...HTTP_CASES,
  ...WEBSOCKET_CASES,

  async "the app gets the host's objects and the client's address"({ fetch }) {
    const host = await (await fetch('/host', { headers: { 'cf-connecting-ip': '192.0.2.1' } })).json()
    expect([host.name, host.client[0], host.greeting]).toEqual(
      name === 'workerd' ? [name, '192.0.2.1', 'hello'] : [name, '127.0.0.1', undefined],
    )
  },

  async 'work after the response survives'({ fetch, note }) {
    const id = randomUUID()
    expect(await (await fetch(`/later/${id}`)).text()).toBe('soon')
    await expect.poll(() => note(id)).toBe('done')
  },

  async 'Express under a mount parses JSON and sets two cookies'({ fetch }) {
    const response = await fetch('/express/json?q', json({ word: 'café' }))
    expect(response.headers.getSetCookie()).toEqual(['a=1; Path=/', 'b=2; Path=/'])
    expect(await response.json()).toEqual({ body: { word: 'café' }, baseUrl: '/express', url: '/json?q' })
  },

  async 'what Express has compressed is compressed once'({ url }) {
    const { headers, bytes } = await request(`${url}/express/large`, {
      headers: { 'accept-encoding': 'gzip' },
    })
    expect([headers['content-encoding'], String(gunzipSync(bytes))]).toEqual([
      'gzip',
      'squeeze '.repeat(10_000),
    ])
  },

  async 'Express streams events, and hears the client leave'({ fetch, note }) {
    const id = randomUUID()
    expect(await leaveStream(fetch, `/express/events/${id}`)).toMatch(/^data: hello\n\n/)
    await expect.poll(() => note(id)).toBe('left')
  },

  async 'Hono under a mount reads a body in every way'({ fetch }) {
    const post = (path, body) => fetch(`/hono/${path}`, { method: 'POST', body })
    expect(await (await post('json', '[1]')).json()).toEqual({ body: [1], path: '/json' })
    expect(await (await post('copy', 'twice')).json()).toEqual(['twice', 'twice'])
    expect(await (await post('form', new URLSearchParams({ a: 'é' }))).json()).toEqual({ a: 'é' })
    expect(await (await post('pipe', 'x'.repeat(200_000))).text()).toHaveLength(200_000)
  },

  async 'a copy of the Request follows the abort'({ fetch, note }) {
    const id = randomUUID()
    await leaveStream(fetch, `/hono/abort/${id}`)
    await expect.poll(() => note(id)).toBe('left')
  },

  async 'a fetched response is passed on with headers that match its bytes'({ fetch }) {
    const encoders = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync }
    for (const [coding, encode] of Object.entries(encoders)) {
      const upstream = await listening(
        createServer((_req, res) => res.setHeader('content-encoding', coding).end(encode('plain'))),
      )
      const response = await fetch(`/hono/proxy?coding=${coding}&to=${upstream.url}`)
      expect([coding, await response.text()]).toEqual([coding, 'plain'])
    }
  },

  async 'a Host that is no host is a 400, and never changes the path'({ url }) {
    const head = 'GET /nowhere HTTP/1.1\r\nHost: a/text?\r\n\r\n'
    const connection = await rawConnection(Number(new URL(url).port), head)
    expect(await connection.until(/\r\n/)).toMatch(/^HTTP\/1.1 400/)
  },

  async 'a GET with a body is answered, and so is a TRACE'({ url }) {
    const get = await request(`${url}/hono/method`, { headers: { 'content-length': 2 }, body: 'hi' })
    const trace = await request(`${url}/hono/method`, { method: 'TRACE' })
    expect([get.text, trace.status]).toEqual(['GET', 501])
  },

  async 'a body in pieces keeps its length and reason phrase where the host lets it'({ url }) {
    const { text, headers, reason } = await request(`${url}/pieces`)
    const kept = { bun: [undefined, 'OK'], deno: ['4', 'OK'] }[name] ?? ['4', 'Fine']
    expect([text, headers['content-length'], reason]).toEqual(['abcd', ...kept])
  },

  async 'a half-read upload does not hide the answer'({ fetch }) {
    const response = await fetch('/hono/nibble', { method: 'POST', body: Buffer.alloc(4_000_000) })
    expect([response.status, await response.text()]).toEqual([413, 'enough'])
    expect(await (await fetch('/text')).text()).toBe('héllo')
  },

  async 'a header keeps its UTF-8 bytes, in and out'({ fetch }) {
    const headers = { 'x-echo': Buffer.from('café').toString('latin1') }
    expect((await (await fetch('/scope', { headers })).json()).headers).toContainEqual(
      Object.entries(headers)[0],
    )
    expect((await fetch('/hono/header', { headers })).headers.get('x-echo')).toBe(headers['x-echo'])
  },

  async 'a reserved close code is never put in a frame'({ wsUrl }) {
    const codeFor = async (code) => (await (await openSocket(`${wsUrl}/ws/closing/${code}`)).closed).code
    const expected = { node: [1005, 1006], bun: [1000, 1006] }[name] ?? [1005, 1011]
    expect([await codeFor(1005), await codeFor(1006)]).toEqual(expected)
  },

  async 'a bad handshake is a 400'({ url }) {
    const bad = handshake('/ws/return').replace('AAAAAAAAAAAAAAAAAAAAAA==', 'short')
    const connection = await rawConnection(Number(new URL(url).port), bad)
    expect(await connection.until(/\r\n/)).toMatch(/^HTTP\/1.1 400/)
  },

  async 'the handshake names the subprotocol that the app has chosen, or none'({ url }) {
    const answerTo = async (choice) => {
      const head = handshake(`/ws/choosing/${choice}`, 'Sec-WebSocket-Protocol: a, b\r\n')
      const answer = await (await rawConnection(Number(new URL(url).port), head)).until(/\r\n\r\n/)
      return answer.match(/(?<=^sec-websocket-protocol: )[^\r]*/gim)
    }
    expect([await answerTo('none'), await answerTo('b')]).toEqual([null, ['b']])
  },

  async 'a denial made of a string is plain text'({ wsUrl }) {
    const { status, headers, body } = await openSocket(`${wsUrl}/ws/refusing`).catch((error) => error)
    expect([status, headers['content-type'].toLowerCase(), body]).toEqual([
      401,
      'text/plain;charset=utf-8',
      'no',
    ])
  },

  async 'a body without a type is given none'({ url }) {
    const { headers, text } = await request(`${url}/untyped`)
    expect([headers['content-type'], headers['content-length'], text]).toEqual([undefined, '1', 'a'])
  },

  async 'messages sent without waiting for the accept keep their order'({ wsUrl }) {
    const { next, closed } = await openSocket(`${wsUrl}/ws/hasty`)
    expect([await next(), (await closed).code]).toEqual(['first', 4000])
  },

  async 'a message past the limit closes with 1009'({ wsUrl }) {
    const { ws, closed } = await openSocket(`${wsUrl}/ws/echo/${randomUUID()}`)
    ws.send('é'.repeat(500_001))
    expect((await closed).code).toBe(1009)
  },

  async 'a close without a code is a 1005, and is answered'({ wsUrl, note }) {
    const id = randomUUID()
    const { ws, closed } = await openSocket(`${wsUrl}/ws/echo/${id}`)
    ws.close()
    expect((await closed).code).not.toBe(1006)
    await expect.poll(() => note(id)).toMatchObject({ code: 1005 })
  },

  async 'no message is lost or changed on the way to a slow client'({ wsUrl, note }) {
    const id = randomUUID()
    const { ws, next } = await openSocket(`${wsUrl}/ws/flood/${id}`)
    ws.pause()
    // That nothing more happens has no event to wait for.
    let stalledAt
    for (let now = await note(id); now !== stalledAt; now = await note(id)) {
      stalledAt = now
      await sleep(200)
    }
    // workerd counts a message as sent once it is in a buffer of its own.
    if (name !== 'workerd') expect(stalledAt).toBeLessThan(FLOOD_PIECES / 8)
    ws.resume()
    for (let sent = 1; sent <= FLOOD_PIECES / 4; sent++) {
      expect((await next()).equals(Buffer.alloc(FLOOD_PIECE, sent))).toBe(true)
    }
  },
})

const FETCH_HOST_CASES = {
  async 'a client that outruns the app is closed with 1013'({ wsUrl }) {
    const { ws, closed } = await openSocket(`${wsUrl}/ws/deaf`)
    // Just past the bound: Deno resets a connection that it closes with bytes unread.
    for (let i = 0; i < 21; i++) ws.send(Buffer.alloc(100_000))
    expect((await closed).code).toBe(1013)
  },

  async 'a status that fetch cannot express is a 500'({ fetch }) {
    expect((await fetch('/status/700')).status).toBe(500)
  },

  async 'no extension is advertised that fetch cannot do'({ fetch }) {
    expect((await (await fetch('/host')).json()).extensions).toEqual({})
  },
}

const DIFFERS = {
  bun: {},
  deno: {},
  workerd: {
    // workerd notices only when a write fails.
    async 'a client that leaves a silent stream is heard'({ fetch, note }) {
      const id = randomUUID()
      await leaveStream(fetch, `/express/events/${id}`)
      await expect.poll(() => note(id)).toBe('left')
    },
  },
}

conformance('node', () => startRuntime('node', 'node.ts'), { cases: casesFor('node') })
for (const [name, differs] of Object.entries(DIFFERS)) {
  const cases = { ...casesFor(name), ...FETCH_HOST_CASES }
  conformance(name, () => startRuntime(name, 'module.ts'), { cases, differs })
}
