import { getEventListeners, once } from 'node:events'
import { gunzipSync, gzipSync } from 'node:zlib'
import { fromFetch, fromNode, toFetch, toFetchModule, validate, withLifespan } from 'asgi-bridge'
import express from 'express'
import { describe, expect, onTestFinished, test } from 'vitest'
import {
  httpApp,
  last,
  piece,
  readBody,
  reply,
  signal,
  start,
  untilDisconnect,
} from '../../../support/apps.js'
import { rawConnection } from '../../../support/clients.js'
import { served } from '../../../support/servers.js'

function hosted(app, options) {
  const errors = []
  const onError = (error) => errors.push(error.code)
  const handler = toFetch(httpApp(app), { onError, shutdownTimeout: 50, ...options })
  onTestFinished(handler.close)
  const call = (init, ...args) =>
    handler(new Request('http://site.test/', { duplex: 'half', ...init }), ...args)
  return { handler, call, errors }
}

async function scopeOf(request, args = [], options = {}) {
  let seen
  const app = validate((scope, _receive, send) => {
    seen = scope
    return reply(send)
  })
  await hosted(app, options).handler(request, ...args)
  return seen
}

const echo = async (_scope, receive, send) => reply(send, await readBody(receive))

describe('the scope', () => {
  test('comes from the URL, with rootPath put back and the fragment left out', async () => {
    const request = new Request('https://site.test:8443/caf%C3%A9?a=%20#part', { method: 'purge' })
    expect(await scopeOf(request, [], { rootPath: 'app/' })).toMatchObject({
      method: 'PURGE',
      scheme: 'https',
      root_path: '/app',
      path: '/app/café',
      raw_path: '/app/caf%C3%A9',
      query_string: 'a=%20',
      headers: [['host', 'site.test:8443']],
      client: null,
      platform: { name: 'fetch', request },
    })
  })

  test('announces a body exactly if there is one', async () => {
    const framing = async (init) => (await scopeOf(new Request('http://a/', init))).headers.slice(1)
    const body = new Uint8Array(2)
    const headers = { 'content-length': '2' }
    expect(await framing({ method: 'POST', body })).toEqual([['transfer-encoding', 'chunked']])
    expect(await framing({ method: 'POST', body, headers })).toEqual([['content-length', '2']])
    expect(await framing({ method: 'POST', headers })).toEqual([])
    expect(await framing({ headers: { 'transfer-encoding': 'chunked' } })).toEqual([])
  })

  test("takes the client's address from fromFetch, and never from a header", async () => {
    const { handler } = hosted((scope, _receive, send) => reply(send, String(scope.client?.[0])))
    const { url } = await served(fromFetch(handler))
    const headers = { 'cf-connecting-ip': '192.0.2.1', 'x-forwarded-for': '192.0.2.1' }
    expect(await (await fetch(url, { headers })).text()).toBe('127.0.0.1')
    expect(await (await handler(new Request(url, { headers }))).text()).toBe('undefined')
  })

  test('is an HTTP one for a handshake, where the host has no websockets', async () => {
    const module = toFetchModule(httpApp((scope, _receive, send) => reply(send, scope.type)))
    const request = new Request('http://a/', { headers: { connection: 'upgrade', upgrade: 'websocket' } })
    expect(await (await module.fetch(request)).text()).toBe('http')
  })
})

describe('the response', () => {
  test.for([[], [['content-type', 'text/html']]])(
    'has the headers %j and a length, no more',
    async (headers) => {
      const { call } = hosted((_scope, _receive, send) => reply(send, 'é', 200, headers))
      expect([...(await call()).headers]).toEqual([['content-length', '2'], ...headers])
    },
  )

  test('shows no wire format, and resolves at the head', async () => {
    const app = fromNode((_req, res) => {
      res.writeHead(200, 'Fine', {
        'transfer-encoding': 'chunked',
        connection: 'close',
        'keep-alive': 'timeout=1',
      })
      res.write('one\r\n\r\ntwo')
    })
    const { headers, statusText, body } = await hosted(app).call()
    expect([[...headers.keys()], statusText]).toEqual([['date'], 'Fine'])
    expect(String(Buffer.from((await body.getReader().read()).value))).toBe('one\r\n\r\ntwo')
  })

  test.for([204, 205, 304])('has a null body for %i, whatever the app sends', async (status) => {
    const response = await hosted((_scope, _receive, send) => reply(send, 'stray', status)).call()
    expect([response.status, response.body]).toEqual([status, null])
  })

  test('keeps compressed bytes as they are', async () => {
    const app = fromNode((_req, res) => res.setHeader('content-encoding', 'gzip').end(gzipSync('plain')))
    expect(String(gunzipSync(await (await hosted(app).call()).arrayBuffer()))).toBe('plain')
  })

  test('is a copy of the last piece too', async () => {
    const { call } = hosted(async (_scope, _receive, send) => {
      const buffer = Buffer.from('kept')
      await reply(send, buffer)
      buffer.fill(0)
    })
    expect(await (await call()).text()).toBe('kept')
  })

  test('is whole when a Node app waits for each drain', async () => {
    const app = fromNode(async (_req, res) => {
      for (let i = 0; i < 20; i++) if (!res.write(Buffer.alloc(50_000))) await once(res, 'drain')
      res.end()
    })
    expect((await (await hosted(app).call()).arrayBuffer()).byteLength).toBe(1_000_000)
  })

  test.for([101, 600])('is a 500 for the status %i, with a clear error', async (status) => {
    const { call, errors } = hosted((_scope, _receive, send) => reply(send, '', status))
    expect([(await call()).status, errors]).toEqual([500, ['ERR_ASGI_INVALID_MESSAGE']])
  })

  test('to HEAD is a 500 if the app fails behind the head, as no body could show it', async () => {
    const { call } = hosted((_scope, _receive, send) => send(start()))
    expect((await call({ method: 'HEAD' })).status).toBe(500)
  })

  test('to HEAD stops an app that streams for ever', async () => {
    const stopped = signal()
    const { call } = hosted(async (_scope, _receive, send) => {
      await send(start())
      try {
        for (;;) await send(piece('more'))
      } catch (error) {
        stopped.resolve(error.code)
      }
    })
    expect((await call({ method: 'HEAD' })).body).toBe(null)
    expect(await stopped).toBe('ERR_ASGI_CLIENT_DISCONNECTED')
  })
})

describe('the request', () => {
  test('reaches a body parser that stands behind async middleware', async () => {
    const app = express().use(
      (_req, _res, next) => setImmediate(next),
      express.json(),
      (req, res) => res.json(req.body),
    )
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '[1]' }
    expect(await (await hosted(fromNode(app)).call(init)).text()).toBe('[1]')
  })

  test('is left unread if the app does not ask, and cancelled if it stops halfway', async () => {
    const { handler, call } = hosted(async (scope, receive, send) => {
      if (scope.method === 'PUT') await receive()
      await reply(send)
    })
    const untouched = new Request('http://a/', { method: 'POST', body: 'mine' })
    await handler(untouched)
    expect(await untouched.text()).toBe('mine')
    const cancelled = signal()
    const pull = (controller) => controller.enqueue(new Uint8Array(10))
    await call({ method: 'PUT', body: new ReadableStream({ pull, cancel: cancelled.resolve }) })
    await cancelled
  })

  test('is a clear error if it has been read, disagrees with its length, or is no Request', async () => {
    const { handler, call, errors } = hosted(echo)
    const used = new Request('http://a/', { method: 'POST', body: 'gone' })
    await used.text()
    const sized = (length) => call({ method: 'POST', body: 'four', headers: { 'content-length': length } })
    const responses = [await handler(used), await sized('3'), await sized('5')]
    expect(responses.map(({ status }) => status)).toEqual([500, 500, 500])
    expect(errors).toEqual(['ERR_ASGI_BODY_CONSUMED', 'ERR_ASGI_CONTENT_LENGTH', 'ERR_ASGI_CONTENT_LENGTH'])
    await expect(handler({ req: used })).rejects.toThrow(/must be a Request/)
  })

  test('is a disconnect, not a short body, if its stream fails', async () => {
    const body = signal()
    const { call } = hosted(async (_scope, receive) => body.resolve(await readBody(receive)))
    const failing = new ReadableStream({ pull: (controller) => controller.error(new Error('reset')) })
    expect([(await call({ method: 'POST', body: failing })).status, await body]).toEqual([499, undefined])
  })
})

describe('an abort', () => {
  test('that has already happened closes a Node app, and is no error', async () => {
    const closed = signal()
    const { call, handler, errors } = hosted(fromNode((_req, res) => res.on('close', closed.resolve)))
    expect((await call({ signal: AbortSignal.abort() })).status).toBe(499)
    await closed
    await handler.close()
    expect(errors).toEqual([])
  })

  test.for([
    ['a whole body is still delivered', (controller) => controller.close(), 'hello'],
    ['a body that stalls is a disconnect', () => {}, undefined],
    ['a body that fails is a disconnect', (controller) => controller.error(new Error('reset')), undefined],
    [
      'a body without an end is a disconnect',
      (controller) => controller.enqueue(new Uint8Array(2 ** 20)),
      undefined,
    ],
  ])('before the app reads: %s', async ([, pull, expected]) => {
    const seen = signal()
    const { call, errors } = hosted(async (_scope, receive) => {
      await new Promise(setImmediate)
      const body = await readBody(receive)
      seen.resolve([body && String(Buffer.from(body)), (await receive()).type])
    })
    const body = new ReadableStream({ start: (controller) => controller.enqueue(Buffer.from('hello')), pull })
    expect((await call({ method: 'POST', body, signal: AbortSignal.abort() })).status).toBe(499)
    expect([await seen, errors]).toEqual([[expected, 'http.disconnect'], []])
  })

  test('does not cost a handler behind two more adapters the body that its client has sent', async () => {
    const seen = signal()
    const inner = fromFetch(async (request) => {
      await once(request.signal, 'abort')
      seen.resolve(await request.text())
      return new Response()
    })
    const { port } = await served(fromFetch(hosted(inner).handler))
    ;(await rawConnection(port)).socket.end('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nhello')
    expect(await seen).toBe('hello')
  })

  test('behind the head fails the body with its reason', async () => {
    const leaving = new AbortController()
    const { call } = hosted((_scope, receive, send) => send(start()).then(() => untilDisconnect(receive)))
    const text = (await call({ signal: leaving.signal })).text()
    leaving.abort(new Error('enough'))
    await expect(text).rejects.toThrow('enough')
  })

  test('after a complete response changes nothing, and no listener stays', async () => {
    const leaving = new AbortController()
    const ended = signal()
    const { handler } = hosted(async (_scope, _receive, send) => {
      await send(start())
      await new Promise(setImmediate)
      ended.resolve(await send(last('whole')))
    })
    const request = new Request('http://a/', { signal: leaving.signal })
    const response = await handler(request)
    await ended
    expect(getEventListeners(request.signal, 'abort')).toEqual([])
    leaving.abort()
    expect(await response.text()).toBe('whole')
  })

  test('by a cancelled body reaches res as close, and later writes are harmless', async () => {
    const written = signal()
    const app = fromNode((_req, res) => {
      res.on('close', () => setImmediate(() => written.resolve(res.write('late')))).write('early')
    })
    const { call, errors } = hosted(app)
    await (await call()).body.cancel()
    expect([await written, errors]).toEqual([false, []])
  })
})

test("it lifts Bun's idle timeout for an event stream, and for nothing else", async () => {
  const lifted = []
  const server = { requestIP: () => null, timeout: ({ method }, seconds) => lifted.push([method, seconds]) }
  const { call } = hosted(async ({ method }, receive, send) => {
    await send(start(200, [['content-type', method === 'GET' ? 'text/event-stream' : 'text/plain']]))
    await untilDisconnect(receive)
  })
  await Promise.all([call({}, server), call({ method: 'PUT' }, server)])
  expect(lifted).toEqual([['GET', 0]])
})

describe('lifespan', () => {
  test('starts before the first request and ends at close, after which requests get 503', async () => {
    const steps = []
    const app = httpApp((_scope, _receive, send) => steps.push('request') && reply(send))
    const handler = toFetch(withLifespan(app, () => steps.push('start') && (() => steps.push('stop'))))
    await Promise.all([handler(new Request('http://a/')), handler(new Request('http://a/'))])
    await handler.close()
    expect(steps).toEqual(['start', 'request', 'request', 'stop'])
    expect((await handler(new Request('http://a/'))).status).toBe(503)
  })

  test('a failed start-up is reported once, and every request gets 500', async () => {
    const errors = []
    const failing = withLifespan(httpApp(echo), () => Promise.reject(new Error('no database')))
    const handler = toFetch(failing, { onError: (error) => errors.push(error.code) })
    const status = async () => (await handler(new Request('http://a/'))).status
    expect([...(await Promise.all([status(), status()])), await status()]).toEqual([500, 500, 500])
    expect(errors).toEqual(['ERR_ASGI_STARTUP_FAILED'])
  })

  test('close answers a request that outlasts the deadline with 503', async () => {
    const started = signal()
    const { call, handler } = hosted((_scope, receive) => started.resolve() ?? untilDisconnect(receive))
    const response = call()
    await started
    await handler.close()
    expect((await response).status).toBe(503)
  })
})
