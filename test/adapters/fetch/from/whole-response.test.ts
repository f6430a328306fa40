// A body that is in memory is sent without its stream, and nobody may be able to tell.
import { fromFetch, validate } from 'asgi-bridge'
import { Hono } from 'hono'
import { cors } from 'hono/cors'
import { expect, test } from 'vitest'
import { request } from '../../../support/clients.js'
import { served } from '../../../support/servers.js'

const bytes = (text) => new TextEncoder().encode(text)

function byteStream(later) {
  return new ReadableStream({
    type: 'bytes',
    start(controller) {
      controller.enqueue(bytes('a'))
      const finish = () => controller.enqueue(bytes('b')) ?? controller.close()
      if (later) setImmediate(finish)
      else finish()
    },
  })
}

const RESPONSES = {
  text: () => new Response('é\ud800'),
  empty: () => new Response(''),
  none: () => new Response(null, { status: 202 }),
  large: () => new Response(new Uint8Array(200_000).fill(97)),
  json: () => Response.json({ a: 'é' }, { status: 201, headers: { 'X-B': '1', 'x-a': '2' } }),
  'a view of a larger buffer': () => new Response(Buffer.from('abcdef').subarray(2, 4)),
  params: () => new Response(new URLSearchParams({ a: 'é' })),
  blob: () => new Response(new Blob(['a', 'b'], { type: 'image/png' })),
  'a byte stream that has ended': () => new Response(byteStream(false)),
  'a byte stream with more to come': () => new Response(byteStream(true)),
  'bytes that are changed afterwards'() {
    const body = bytes('kept')
    const response = new Response(body)
    body.fill(0)
    return response
  },
  'headers that are changed afterwards'() {
    const headers = { 'x-a': '1' }
    const response = new Response('a', { headers })
    headers['x-a'] = '2'
    response.headers.append('set-cookie', 'a=1')
    response.headers.append('set-cookie', 'b=2')
    response.headers.delete('content-type')
    return response
  },
  'one whose stream has been looked at'() {
    const response = new Response('a')
    response.body.getReader().releaseLock()
    response.headers.set('x-a', '1')
    return response
  },
  'a clone': () => new Response(bytes('a')).clone(),
  async 'one whose clone has been read'() {
    const response = new Response(bytes('kept'))
    await response.clone().text()
    return response
  },
  'one that has been given another body': () =>
    Object.defineProperties(new Response('hidden'), {
      body: { value: byteStream(false) },
      text: { value: async () => 'ab' },
    }),
  'a subclass with a body of its own': () =>
    new (class extends Response {
      get body() {
        return byteStream(false)
      }
      text() {
        return new Response(this.body).text()
      }
    })('hidden'),
}

test.for(Object.keys(RESPONSES))('the client gets what a reader would get of %s', async (name) => {
  const expected = await RESPONSES[name]()
  const [status, headers, text] = [expected.status, [...expected.headers].flat(), await expected.text()]
  for (const app of [fromFetch(RESPONSES[name]), validate(fromFetch(async () => RESPONSES[name]()))]) {
    const answer = await request((await served(app)).url)
    expect([answer.status, answer.rawHeaders.slice(0, headers.length), answer.text]).toEqual([
      status,
      headers,
      text,
    ])
  }
})

test('a response that has been sent counts as read', async () => {
  const response = new Response('once')
  await request((await served(fromFetch(() => response))).url)
  expect(response.bodyUsed).toBe(true)
  await expect(response.text()).rejects.toThrow(TypeError)
  expect(() => response.clone()).toThrow(TypeError)
})

test('a response without a body can be sent again and again', async () => {
  const response = new Response(null, { status: 204, headers: { 'x-a': '1' } })
  const { url } = await served(fromFetch(() => response))
  expect([(await request(url)).headers['x-a'], (await request(url)).headers['x-a']]).toEqual(['1', '1'])
})

test('a response that someone is reading is a clear error', async () => {
  const response = new Response('taken')
  response.body.getReader()
  const { url, errors } = await served(fromFetch(() => response))
  expect([(await request(url)).status, errors[0].code]).toEqual([500, 'ERR_ASGI_BODY_CONSUMED'])
})

test("middleware that rebuilds a response keeps its body and the handler's headers", async () => {
  const app = new Hono().use(cors()).get('/', (c) => c.json([1], 201, { 'x-a': '1' }))
  expect(await request((await served(fromFetch(app))).url)).toMatchObject({
    status: 201,
    text: '[1]',
    headers: { 'x-a': '1', 'access-control-allow-origin': '*', 'content-length': '3' },
  })
})
