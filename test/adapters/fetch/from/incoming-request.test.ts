import { once } from 'node:events'
import { inspect } from 'node:util'
import { fromFetch } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { signal } from '../../../support/apps.js'
import { rawConnection } from '../../../support/clients.js'
import { collectGarbage } from '../../../support/garbage.js'
import { listening, served } from '../../../support/servers.js'

/** What `use` makes of a request with this body. */
async function outcomeOf(use, init) {
  const outcome = signal()
  const { url } = await served(
    fromFetch(async (request) => {
      outcome.resolve(await use(request).catch((error) => error.name))
      return new Response()
    }),
  )
  await fetch(url, init)
  return outcome
}

test('it is a real Request, and changes no instanceof', async () => {
  class Other extends Request {}
  const use = async (request) => [
    request instanceof Request,
    request instanceof Other,
    new Request('http://a/') instanceof request.constructor,
    Reflect.get(Request.prototype, 'method', request),
    inspect(request).includes('GET'),
  ]
  expect(await outcomeOf(use)).toEqual([true, false, false, 'GET', true])
})

describe("the body behaves as that of the runtime's own Request", () => {
  const USES = {
    text: (request) => request.text(),
    json: (request) => request.json(),
    arrayBuffer: async (request) => Buffer.from(await request.arrayBuffer()).toString('hex'),
    blob: async (request) => (await request.blob()).size,
    'the stream': (request) => new Response(request.body).text(),
    'a copy': (request) => new Request(request).text(),
    'a copy with changes': (request) => new Request(request, { method: 'PUT' }).text(),
    'a clone and then itself': async (request) => [await request.clone().text(), await request.text()],
    'itself and then a clone': (request) =>
      Promise.all([request.clone(), request].reverse().map((r) => r.text())),
    'bodyUsed and locked': async (request) => [
      [request.bodyUsed, request.body.locked],
      await request.text(),
      [request.bodyUsed, request.body.locked],
    ],
    'a second read': (request) => request.text().then(() => request.json()),
    'a blob after a read': (request) => request.text().then(() => request.blob()),
    'a clone after a read': (request) => request.text().then(() => request.clone()),
    'a copy after a read': (request) => request.text().then(() => new Request(request)),
    'a read after a copy': async (request) => new Request(request) && request.text(),
    'a read after a cancel': (request) => request.body.cancel().then(() => request.text()),
  }
  const BODIES = ['\ufeff{"word":"é"}', Buffer.from([0xff, 0x41]), JSON.stringify('é'.repeat(100_000))]

  test.for(Object.keys(USES))('%s', async (name) => {
    for (const body of BODIES) {
      const init = { method: 'POST', body }
      const expected = await USES[name](new Request('http://a/', init)).catch((error) => error.name)
      expect(await outcomeOf(USES[name], init)).toEqual(expected)
    }
  })
})

test('fetch takes it, with a chunked body and the headers of a kept-alive connection', async () => {
  const upstream = await listening((req, res) => req.pipe(res))
  const app = fromFetch((request) => fetch(request))
  const { port } = await served(app)
  const connection = await rawConnection(
    port,
    `POST / HTTP/1.1\r\nHost: 127.0.0.1:${upstream.port}\r\nKeep-Alive: timeout=5\r\nExpect: 100-continue\r\n` +
      'Transfer-Encoding: chunked\r\n\r\n6\r\nechoed\r\n0\r\n\r\n',
  )
  expect(await connection.until(/echoed|HTTP\/1.1 5/)).toMatch(/200 OK.*echoed/s)
})

describe('the abort', () => {
  const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
  const POST = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi'
  const EXPECTING = POST.replace('Host', 'Expect: 100-continue\r\nHost')
  const copies = []
  const keep = (copy) => copies.push(copy) && copy.signal
  const SIGNALS = {
    'the request': (request) => request.signal,
    'a request whose body has been read': (request) => request.text().then(() => request.signal),
    'a clone of which only the signal is kept': (request) => request.clone().signal,
    'a copy': (request) => keep(new Request(request)),
    'a copy with a new body, after a read': (request) =>
      request.text().then(() => keep(new Request(request, { method: 'PUT', body: 'new' }))),
    'a copy of a copy': (request) => keep(copies.push(new Request(request)) && new Request(copies.at(-1))),
  }

  test.for(Object.keys(SIGNALS))('reaches %s, also after garbage collection', async (name) => {
    for (const head of [GET, POST, ...(name.includes('read') ? [EXPECTING] : [])]) {
      const taken = signal()
      const server = await served(
        fromFetch(async (request) => {
          const aborted = await SIGNALS[name](request)
          taken.resolve(aborted)
          await once(aborted, 'abort')
          throw aborted.reason
        }),
      )
      const { socket } = await rawConnection(server.port, head)
      const aborted = await taken
      await collectGarbage()
      socket.destroy()
      await once(aborted, 'abort')
      await server.close()
      expect([aborted.reason.name, server.errors]).toEqual(['AbortError', []])
    }
  })

  test('shows on a copy or a clone that is made afterwards', async () => {
    const started = signal()
    const seen = signal()
    const { port } = await served(
      fromFetch(async (request) => {
        started.resolve()
        await once(request.signal, 'abort')
        seen.resolve([new Request(request), request.clone()].map((each) => each.signal.reason?.name))
        return new Response()
      }),
    )
    const { socket } = await rawConnection(port, GET)
    await started
    socket.destroy()
    expect(await seen).toEqual(['AbortError', 'AbortError'])
  })

  test('ends a fetch of the request', async () => {
    const arrived = signal()
    const upstream = await listening((_req, res) => arrived.resolve(res))
    const { port } = await served(fromFetch((request) => fetch(request)))
    const { socket } = await rawConnection(port, `GET / HTTP/1.1\r\nHost: 127.0.0.1:${upstream.port}\r\n\r\n`)
    const res = await arrived
    await collectGarbage()
    socket.destroy()
    await once(res, 'close')
    expect(res.writableEnded).toBe(false)
  })

  test('does not come from the end of the upload or of the response', async () => {
    let kept
    const server = await served(
      fromFetch(async (request) => {
        kept = request.signal
        const body = await request.text()
        await new Promise(setImmediate)
        return new Response(body)
      }),
    )
    expect(await (await fetch(server.url, { method: 'POST', body: 'hi' })).text()).toBe('hi')
    await server.close()
    expect(kept.aborted).toBe(false)
  })
})
