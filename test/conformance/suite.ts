import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { openSocket } from '../support/clients.js'
import { FLOOD_PIECES } from './app.js'

const bytesOf = async (response) => Buffer.from(await response.arrayBuffer())
const everyByte = (length) => Buffer.alloc(length).map((_, i) => (i * 7 + (i >> 8)) & 255)

function pushable() {
  let controller
  const stream = new ReadableStream({
    start(given) {
      controller = given
    },
  })
  return { stream, controller }
}

/** Each case gets `{fetch, wsUrl, note}`. `note(id)` reads what the app has seen of the request with that id. */
export const HTTP_CASES = {
  async 'the request reaches the app as it was sent'({ fetch }) {
    const init = { method: 'PUT', headers: { 'X-Mixed-Case': 'caf\xe9' } }
    const seen = await (await fetch('/scope/caf%C3%A9/a%20b?x=%2F&y', init)).json()
    expect(seen).toMatchObject({ method: 'PUT', pathInfo: '/scope/café/a b', query_string: 'x=%2F&y' })
    expect(seen.headers.map(([name]) => name)).toContain('x-mixed-case')
  },

  async 'text is sent as UTF-8 with its length'({ fetch }) {
    const response = await fetch('/text')
    expect([response.status, response.headers.get('content-length'), await response.text()]).toEqual([
      200,
      '6',
      'héllo',
    ])
  },

  async 'repeated cookies stay apart'({ fetch }) {
    const { headers } = await fetch('/cookies')
    expect(headers.getSetCookie()).toEqual(['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2'])
  },

  async 'a binary body comes back unchanged'({ fetch }) {
    for (const length of [0, 1, 256, 3_000_000]) {
      const body = everyByte(length)
      expect((await bytesOf(await fetch('/echo', { method: 'POST', body }))).equals(body)).toBe(true)
    }
  },

  async 'a body of unknown length arrives whole, whatever the method'({ fetch }) {
    for (const method of ['POST', 'DELETE', 'OPTIONS']) {
      const body = new Blob(['one ', 'two']).stream()
      expect(await (await fetch('/echo', { method, body, duplex: 'half' })).text()).toBe('one two')
    }
  },

  async 'an upload reaches the app before it ends'({ fetch, note }) {
    const id = randomUUID()
    const { stream, controller } = pushable()
    controller.enqueue(new Uint8Array(5))
    const response = fetch(`/upload/${id}`, { method: 'POST', body: stream, duplex: 'half' })
    await expect.poll(() => note(id)).toBe(5)
    controller.enqueue(new Uint8Array(7))
    controller.close()
    expect(await (await response).json()).toBe(12)
  },

  async 'HEAD keeps the length and has no body'({ fetch }) {
    const response = await fetch('/text', { method: 'HEAD' })
    expect([response.status, response.headers.get('content-length'), await response.text()]).toEqual([
      200,
      '6',
      '',
    ])
  },

  async '204 and 304 have no body'({ fetch }) {
    for (const status of [204, 304]) {
      const response = await fetch(`/status/${status}`)
      expect([response.status, response.headers.get('etag'), await response.text()]).toEqual([
        status,
        '"v1"',
        '',
      ])
    }
  },

  async 'the head of a silent event stream arrives at once'({ fetch }) {
    const response = await fetch(`/events/${randomUUID()}`)
    expect(response.headers.get('content-type')).toMatch(/^text\/event-stream/)
    await response.body.cancel()
  },

  async 'an event arrives while the stream is open'({ fetch }) {
    const reader = (await fetch(`/events/${randomUUID()}?greet`)).body.getReader()
    expect(Buffer.from((await reader.read()).value).toString()).toBe('data: hello\n\n')
    await reader.cancel()
  },

  async 'a client that leaves a silent stream is heard'({ fetch, note }) {
    const id = randomUUID()
    const leaving = new AbortController()
    const response = await fetch(`/events/${id}?greet`, { signal: leaving.signal })
    await response.body.getReader().read()
    leaving.abort()
    await expect.poll(() => note(id)).toBe('left')
  },

  async 'a client that leaves during its upload is noticed, and gives no short body'({ fetch, note }) {
    const id = randomUUID()
    const leaving = new AbortController()
    const { stream, controller } = pushable()
    controller.enqueue(new Uint8Array(5))
    fetch(`/upload/${id}`, { method: 'POST', body: stream, duplex: 'half', signal: leaving.signal }).catch(
      () => {},
    )
    await expect.poll(() => note(id)).toBe(5)
    leaving.abort()
    await expect.poll(() => note(id)).toBe('left')
  },

  async 'a stalled reader stops the producer, which goes on when it reads'({ fetch, note }) {
    const id = randomUUID()
    const reader = (await fetch(`/flood/${id}`)).body.getReader()
    await reader.read()
    // That nothing more happens has no event to wait for.
    let stalledAt
    for (let now = await note(id); now !== stalledAt; now = await note(id)) {
      stalledAt = now
      await sleep(100)
    }
    expect(stalledAt).toBeLessThan(FLOOD_PIECES / 4)
    while ((await note(id)) === stalledAt) for (let i = 0; i < 16; i++) await reader.read()
    await reader.cancel()
  },

  async 'a cancelled reader makes send reject'({ fetch, note }) {
    const id = randomUUID()
    const reader = (await fetch(`/flood/${id}`)).body.getReader()
    await reader.read()
    await reader.cancel()
    await expect.poll(() => note(id)).toBe('ERR_ASGI_CLIENT_DISCONNECTED')
  },

  async 'the app may refill a buffer once send has resolved'({ fetch }) {
    const expected = Buffer.alloc(5000).map((_, i) => Math.floor(i / 100))
    expect((await bytesOf(await fetch('/refill'))).equals(expected)).toBe(true)
  },

  async 'an unread upload does not hide the answer or harm the next request'({ fetch }) {
    const response = await fetch('/refuse', { method: 'POST', body: Buffer.alloc(8_000_000) })
    expect([response.status, await response.text()]).toEqual([413, 'too large'])
    expect(await (await fetch('/text')).text()).toBe('héllo')
  },

  async 'an error before the head is a bare 500'({ fetch }) {
    const response = await fetch('/throw')
    expect([response.status, await response.text()]).toEqual([500, 'Internal Server Error'])
  },

  async 'an error after the head shows as a truncation'({ fetch }) {
    await expect(fetch('/break').then(bytesOf)).rejects.toThrow()
  },

  async 'a body short of its length shows as a truncation'({ fetch }) {
    await expect(fetch('/short').then(bytesOf)).rejects.toThrow()
  },

  async 'a line break in a header is a 500, not a second header'({ fetch }) {
    const response = await fetch('/split-header')
    expect([response.status, response.headers.get('x-injected')]).toEqual([500, null])
  },
}

export const WEBSOCKET_CASES = {
  async 'text and binary messages keep their kind and order'({ wsUrl }) {
    const { ws, next } = await openSocket(`${wsUrl}/ws/echo/${randomUUID()}`)
    const messages = ['héllo', everyByte(256), '', Buffer.alloc(0), everyByte(300_000), '\ufeffmark']
    for (const message of messages) ws.send(message)
    const shown = (data) => (typeof data === 'string' ? { text: data } : { bytes: data.toString('base64') })
    for (const message of messages) expect(shown(await next())).toEqual(shown(message))
  },

  async 'the app picks a subprotocol'({ wsUrl }) {
    const { ws } = await openSocket(`${wsUrl}/ws/echo/${randomUUID()}`, { protocols: ['one', 'Two'] })
    expect(ws.protocol).toBe('Two')
  },

  async 'the handshake carries the headers of the accept'({ wsUrl }) {
    const { headers } = await openSocket(`${wsUrl}/ws/echo/${randomUUID()}`)
    expect(headers['set-cookie']).toEqual(['seen=1'])
  },

  async "the app's close code and reason reach the client, behind its messages"({ wsUrl }) {
    const { next, closed } = await openSocket(`${wsUrl}/ws/close`)
    expect([await next(), await closed]).toEqual(['last words', { code: 4001, reason: 'adiós' }])
  },

  async "the client's close code and reason reach the app"({ wsUrl, note }) {
    const id = randomUUID()
    const { ws } = await openSocket(`${wsUrl}/ws/echo/${id}`)
    ws.close(4002, 'tschüß')
    await expect.poll(() => note(id)).toEqual({ code: 4002, reason: 'tschüß' })
  },

  async 'a client that vanishes is a 1006'({ wsUrl, note }) {
    const id = randomUUID()
    const { ws } = await openSocket(`${wsUrl}/ws/echo/${id}`)
    ws.terminate()
    await expect.poll(() => note(id)).toMatchObject({ code: 1006 })
  },

  async 'returning closes with 1000, and throwing with 1011'({ wsUrl }) {
    expect(await (await openSocket(`${wsUrl}/ws/return`)).closed).toEqual({ code: 1000, reason: '' })
    expect(await (await openSocket(`${wsUrl}/ws/throw`)).closed).toEqual({ code: 1011, reason: '' })
  },

  async 'a denial keeps its status, headers and body'({ wsUrl }) {
    await expect(openSocket(`${wsUrl}/ws/deny`)).rejects.toMatchObject({
      status: 401,
      headers: { 'www-authenticate': 'Bearer' },
      body: 'log in',
    })
    await expect(openSocket(`${wsUrl}/ws/http-error`)).rejects.toMatchObject({
      status: 429,
      headers: { 'retry-after': '5' },
      body: 'slow down',
    })
  },

  async 'a close before the accept is a 403, and an unknown path a 404'({ wsUrl }) {
    await expect(openSocket(`${wsUrl}/ws/refuse`)).rejects.toMatchObject({ status: 403 })
    await expect(openSocket(`${wsUrl}/ws/nowhere`)).rejects.toMatchObject({ status: 404 })
  },
}

/**
 * Runs cases against a host of `conformanceApp`. `start` gives `{url, close}`, and a `fetch` of its own if the host has
 * no socket. `differs` maps a title to the case that holds in its place on this host, which the docs must list.
 */
export function conformance(name, start, { cases = HTTP_CASES, differs = {} } = {}) {
  for (const title of Object.keys(differs))
    if (!(title in cases)) throw new Error(`No case is titled "${title}"`)
  describe(name, () => {
    let host
    beforeAll(async () => {
      host = await start()
    })
    afterAll(() => host?.close())
    for (const [title, run] of Object.entries({ ...cases, ...differs })) {
      test(title in differs ? `differs: ${title}` : title, () => {
        const send = (path, init) => (host.fetch ?? fetch)(host.url + path, init)
        const note = async (id) => (await send(`/notes/${id}`)).json()
        return run({ fetch: send, note, url: host.url, wsUrl: host.url.replace('http', 'ws') })
      })
    }
  })
}
