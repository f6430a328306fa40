import { fromNode, validate, withLifespan } from 'asgi-bridge'
import { testClient } from 'asgi-bridge/testing'
import express from 'express'
import { describe, expect, test } from 'vitest'
import {
  httpApp,
  last,
  piece,
  readBody,
  reply,
  replyJson,
  signal,
  start,
  untilDisconnect,
} from '../support/apps.js'
import { clientFor } from './client.js'

const never = () => new Promise(() => {})
const showScope = validate(httpApp((scope, _receive, send) => replyJson(send, scope)))
const scopeOf = async (client, ...request) => (await client.fetch(...request)).json()

describe('requests', () => {
  test('the response is a real Response that knows its URL', async () => {
    const response = await (await clientFor(showScope)).fetch('/a?b')
    expect(response).toBeInstanceOf(Response)
    expect(response.url).toBe('http://localhost/a?b')
  })

  test('rootPath is put back on the path, and origin gives the scheme and host', async () => {
    const client = await clientFor(showScope, { rootPath: '/app', origin: 'https://example.test:8443' })
    expect(await scopeOf(client, '/caf%C3%A9')).toMatchObject({
      path: '/app/café',
      root_path: '/app',
      scheme: 'https',
      headers: [['host', 'example.test:8443']],
      server: ['example.test', 8443],
      client: ['127.0.0.1', 50000],
    })
  })

  test('a path that begins with two slashes names no host', async () => {
    expect(await scopeOf(await clientFor(showScope), '//a/b')).toMatchObject({ path: '//a/b' })
  })

  test('a URL or a Request may stand for the path', async () => {
    const client = await clientFor(showScope)
    expect(await scopeOf(client, new URL('https://b.test/x'))).toMatchObject({ path: '/x', scheme: 'https' })
    const request = new Request('http://b.test/y', { method: 'PUT' })
    expect(await scopeOf(client, request)).toMatchObject({ path: '/y', method: 'PUT' })
  })

  test('a body has a length unless it is a stream', async () => {
    const client = await clientFor(showScope)
    const headersFor = async (body) => (await scopeOf(client, '/', { method: 'POST', body })).headers
    expect(await headersFor('é')).toContainEqual(['content-length', '2'])
    expect(await headersFor(new Blob(['abc']))).toContainEqual(['content-length', '3'])
    expect(await headersFor(new Blob(['abc']).stream())).toContainEqual(['transfer-encoding', 'chunked'])
  })

  test('both bodies stream at once', async () => {
    const client = await clientFor(
      httpApp(async (_scope, receive, send) => {
        await send(start())
        for (let message = await receive(); message.more_body; message = await receive())
          await send(piece(message.body))
        await send(last())
      }),
    )
    const { readable, writable } = new TransformStream()
    const writer = writable.getWriter()
    const reader = (await client.fetch('/', { method: 'POST', body: readable })).body.getReader()
    for (const byte of [1, 2]) {
      writer.write(Uint8Array.of(byte))
      expect((await reader.read()).value).toEqual(Uint8Array.of(byte))
    }
    writer.close()
    expect((await reader.read()).done).toBe(true)
  })

  test('a wrapped Express app parses a form', async () => {
    const app = express().post('/', express.urlencoded(), (req, res) => res.json(req.body))
    const client = await clientFor(fromNode(app))
    expect(await scopeOf(client, '/', { method: 'POST', body: new URLSearchParams({ a: 'é' }) })).toEqual({
      a: 'é',
    })
  })

  test('an abort before the head rejects with its reason, and the app hears of it', async () => {
    const [called, left] = [signal(), signal()]
    const client = await clientFor(
      httpApp(async (_scope, receive) => {
        called.resolve()
        left.resolve(await untilDisconnect(receive))
      }),
    )
    const leaving = new AbortController()
    const response = client.fetch('/', { signal: leaving.signal })
    await called
    leaving.abort(new Error('enough'))
    await expect(response).rejects.toThrow('enough')
    expect(await left).toEqual({ type: 'http.disconnect' })
  })

  test('a redirect is returned, and asking to follow it is refused', async () => {
    const client = await clientFor(
      httpApp((_scope, _receive, send) => reply(send, '', 302, [['location', '/b']])),
    )
    expect((await client.fetch('/')).status).toBe(302)
    await expect(client.fetch('/', { redirect: 'follow' })).rejects.toMatchObject({
      code: 'ERR_ASGI_INVALID_OPTION',
    })
  })

  test.each([{ origin: 'localhost' }, { origin: 'http://a/b' }, { timeout: -1 }, { extensions: ['push'] }])(
    'the option %j is refused',
    async (options) => {
      await expect(testClient(showScope, options)).rejects.toMatchObject({ code: 'ERR_ASGI_INVALID_OPTION' })
    },
  )

  test('an app of another kind is refused with the call to write', async () => {
    await expect(testClient(express())).rejects.toThrow('fromNode(app)')
  })
})

describe('cookies', () => {
  const app = httpApp(async ({ headers }, receive, send) => {
    const lines = Buffer.from(await readBody(receive))
      .toString()
      .split('\n')
      .filter(Boolean)
    await reply(
      send,
      new Map(headers).get('cookie'),
      200,
      lines.map((line) => ['set-cookie', line]),
    )
  })
  const visit = async (client, path, ...lines) =>
    (await client.fetch(path, { method: 'POST', body: lines.join('\n') })).text()

  test('they come back, and a later one replaces its namesake', async () => {
    const client = await clientFor(app)
    await visit(client, '/', 'a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=x=y; HttpOnly', 'no pair')
    expect(await visit(client, '/', 'a=2')).toBe('a=1; b=x=y')
    expect(await visit(client, '/')).toBe('a=2; b=x=y')
    expect(client.cookies.get('a')).toBe('2')
  })

  test('an expiry in the past removes one, and Max-Age wins over Expires', async () => {
    const client = await clientFor(app)
    const past = 'Expires=Thu, 01 Jan 1970 00:00:00 GMT'
    await visit(client, '/', 'a=1', 'b=2', 'c=3')
    await visit(client, '/', `a=; ${past}`, 'b=; Max-Age=0', `c=4; Max-Age=600; ${past}`)
    expect(await visit(client, '/')).toBe('c=4')
  })

  test('a cookie goes only below its path, which includes rootPath', async () => {
    const client = await clientFor(app, { rootPath: '/app' })
    await visit(client, '/shop/login', 'all=1; Path=/', 'here=2', 'admin=3; path=/app/admin')
    expect(await visit(client, '/shop')).toBe('here=2; all=1')
    expect(await visit(client, '/shopping')).toBe('all=1')
    expect(await visit(client, '/admin/x')).toBe('admin=3; all=1')
  })

  test('a test can set and clear them, and its own header wins', async () => {
    const client = await clientFor(app)
    client.cookies.set('a', '1')
    expect(await visit(client, '/deep/path')).toBe('a=1')
    expect(await (await client.fetch('/', { headers: { cookie: 'z=9' } })).text()).toBe('z=9')
    client.cookies.clear()
    expect(await visit(client, '/')).toBe('')
  })
})

describe('errors', () => {
  const boom = new Error('boom')

  test('one before the head is thrown by fetch', async () => {
    const client = await clientFor(httpApp(() => Promise.reject(boom)))
    await expect(client.fetch('/')).rejects.toBe(boom)
  })

  test('one after the head is thrown by the body', async () => {
    const gate = signal()
    const client = await clientFor(
      httpApp(async (_scope, _receive, send) => {
        await send(start())
        await gate
        throw boom
      }),
    )
    const response = await client.fetch('/')
    gate.resolve()
    await expect(response.text()).rejects.toBe(boom)
  })

  test('one right behind a whole response is thrown by fetch', async () => {
    const client = await clientFor(
      httpApp((_scope, _receive, send) => reply(send).then(() => Promise.reject(boom))),
    )
    await expect(client.fetch('/')).rejects.toBe(boom)
  })

  test('those that nothing has thrown are thrown by close, once', async () => {
    const gate = signal()
    const client = await clientFor(
      httpApp(async (_scope, _receive, send) => {
        await reply(send)
        await gate
        throw boom
      }),
    )
    await client.fetch('/')
    await client.fetch('/')
    gate.resolve()
    await expect(client.close()).rejects.toMatchObject({ errors: [boom, boom] })
  })

  test('an app that returns without an answer is an error', async () => {
    const client = await clientFor(async () => {})
    await expect(client.fetch('/')).rejects.toMatchObject({ code: 'ERR_ASGI_INCOMPLETE_RESPONSE' })
  })

  test('with onError the client sees what it would on a server', async () => {
    const errors = []
    const client = await clientFor(
      httpApp(() => Promise.reject(boom)),
      { onError: (error) => errors.push(error) },
    )
    expect([(await client.fetch('/')).status, errors]).toEqual([500, [boom]])
  })
})

describe('lifespan', () => {
  test('start-up runs first, its state reaches requests, and await using shuts down', async () => {
    const steps = []
    const app = withLifespan(showScope, async (state) => {
      state.ready = true
      steps.push('up')
      return () => steps.push('down')
    })
    {
      await using client = await testClient(app)
      expect(steps).toEqual(['up'])
      expect(await scopeOf(client, '/')).toMatchObject({ state: { ready: true } })
    }
    expect(steps).toEqual(['up', 'down'])
  })

  test('a failed start-up rejects testClient, and a failed shutdown rejects close', async () => {
    const fail = () => Promise.reject(new Error('no database'))
    await expect(testClient(withLifespan(showScope, fail))).rejects.toThrow('no database')
    const client = await testClient(withLifespan(showScope, () => fail))
    await expect(client.close()).rejects.toThrow('no database')
  })

  test('close disconnects an open stream, and later requests are refused', async () => {
    let left = false
    const client = await clientFor(
      httpApp(async (_scope, receive, send) => {
        await send(start())
        left = Boolean(await untilDisconnect(receive))
      }),
    )
    const response = await client.fetch('/')
    await client.close()
    expect(left).toBe(true)
    await expect(response.text()).rejects.toThrow('broke off')
    await expect(client.fetch('/')).rejects.toMatchObject({ code: 'ERR_ASGI_TEST_CLIENT_CLOSED' })
  })
})

describe('a wait that cannot end says what it was for', () => {
  const impatient = { timeout: 50, lifespan: 'off' }
  const stalled = async (_scope, receive, send) => {
    await send({ ...start(), trailers: true })
    await untilDisconnect(receive)
  }

  test('the head', async () => {
    const client = await clientFor((_scope, receive) => untilDisconnect(receive), impatient)
    await expect(client.fetch('/slow')).rejects.toMatchObject({
      code: 'ERR_ASGI_TEST_TIMEOUT',
      message: expect.stringContaining('the head of the response to GET "/slow"'),
    })
  })

  test('the body and the trailers', async () => {
    const response = await (await clientFor(stalled, impatient)).fetch('/slow')
    await expect(response.trailers).rejects.toThrow('the trailers of the response to GET "/slow"')
    await expect(response.text()).rejects.toThrow('the body of the response to GET "/slow"')
  })

  test('start-up and shutdown', async () => {
    await expect(testClient(withLifespan(showScope, never), { timeout: 50 })).rejects.toThrow(
      'lifespan start-up',
    )
    const client = await testClient(
      withLifespan(showScope, () => never),
      { timeout: 50 },
    )
    await expect(client.close()).rejects.toThrow('lifespan shutdown')
  })
})
