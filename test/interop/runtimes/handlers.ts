// The fetch handlers that the differential suite runs bare and bridged. The first segment of the path picks one.
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib'
import { Hono } from 'hono'
import { cors } from 'hono/cors'

const bytes = (text) => new TextEncoder().encode(text)
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))
const ENCODERS = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync }

function stream(pieces, delay) {
  return new ReadableStream({
    async pull(controller) {
      if (delay) await pause(delay)
      if (pieces.length > 0) controller.enqueue(pieces.shift())
      else controller.close()
    },
  })
}

function form() {
  const data = new FormData()
  data.set('a', '1')
  return data
}

export const BODIES = {
  none: () => new Response(),
  empty: () => new Response(''),
  text: () => new Response('é'),
  ascii: () => new Response('a'),
  large: () => new Response('a'.repeat(300_000)),
  typed: () => new Response('a', { headers: { 'content-type': 'text/html' } }),
  'text with headers': () => new Response('a', { status: 201, headers: { 'x-a': '1' } }),
  'text whose type is deleted'() {
    const response = new Response('a')
    response.headers.delete('content-type')
    return response
  },
  cloned: () => new Response('a').clone(),
  rebuilt() {
    const response = new Response('a')
    return new Response(response.body, response)
  },
  'rebuilt bytes'() {
    const response = new Response(new Uint8Array([255]))
    return new Response(response.body, response)
  },
  bytes: () => new Response(bytes('a')),
  binary: () => new Response(new Uint8Array([0, 255])),
  buffer: () => new Response(bytes('a').buffer),
  blob: () => new Response(new Blob(['a'])),
  'typed blob': () => new Response(new Blob(['a'], { type: 'image/png' })),
  file: () => new Response(new File(['a'], 'a.csv', { type: 'text/csv' })),
  'named bytes': () => new Response(new File(['a'], 'a.bin')),
  params: () => new Response(new URLSearchParams({ a: 'é' })),
  form: () => new Response(form()),
  json: () => Response.json({ a: 'é' }),
  redirect: () => Response.redirect('http://a.test/b', 307),
  stream: () => new Response(stream([bytes('a'), bytes('b')])),
  'slow stream': () => new Response(stream([bytes('a'), bytes('b')], 10)),
  'sized stream': () =>
    new Response(stream([bytes('a'), bytes('b')], 10), { headers: { 'content-length': '2' } }),
  events: () =>
    new Response(stream([bytes('data: a\n\n')], 10), { headers: { 'content-type': 'text/event-stream' } }),
  generator: () =>
    new Response(
      (async function* () {
        yield bytes('a')
        await pause(10)
        yield bytes('b')
      })(),
    ),
  "the runtime's own stream": () =>
    new Response(
      new ReadableStream({
        type: 'Bun' in globalThis ? 'direct' : 'bytes',
        async pull(controller) {
          for (const piece of ['a', 'b'])
            await pause(10, (controller.write ?? controller.enqueue).call(controller, bytes(piece)))
          controller.close()
        },
      }),
    ),
  204: () => new Response(null, { status: 204 }),
  205: () => new Response(null, { status: 205 }),
  304: () => new Response(null, { status: 304, headers: { etag: '"a"' } }),
  reason: () => new Response('a', { status: 422, statusText: 'Nope' }),
  'wide reason': () => new Response('a', { status: 422, statusText: 'Ungültig' }),
  'wide header': () => new Response('a', { headers: { 'x-a': 'café' } }),
  cookies: () => new Response('a', { headers: ['a=1', 'b=2'].map((cookie) => ['set-cookie', cookie]) }),
  "the runtime's own": () => {
    if ('Bun' in globalThis) return new Response(Bun.file('page.html'))
    if ('Deno' in globalThis) return new Response(Deno.openSync('page.html').readable)
    return new Response(stream([bytes('ab')], 10).pipeThrough(new FixedLengthStream(2)))
  },
}

const FIELDS = [
  ...['method', 'url', 'redirect', 'mode', 'credentials', 'cache', 'destination', 'integrity', 'keepalive'],
  ...['referrer', 'referrerPolicy', 'duplex', 'bodyUsed', 'cf'],
]

function describeRequest(request) {
  const fields = Object.fromEntries(FIELDS.map((field) => [field, request[field]]))
  // It holds the client's port.
  fields.cf &&= Object.keys(fields.cf)
  const { body, headers, signal } = request
  return { ...fields, hasBody: body !== null, aborted: signal.aborted, headers: Object.fromEntries(headers) }
}

export const READS = {
  text: (request) => request.text(),
  json: (request) => request.json(),
  bytes: async (request) => [...(await request.bytes())],
  arrayBuffer: async (request) => (await request.arrayBuffer()).byteLength,
  blob: (request) => request.blob().then(({ size, type }) => [size, type]),
  formData: async (request) => [...(await request.formData())],
  stream: (request) => new Response(request.body).text(),
  async byob(request) {
    const { value } = await request.body.getReader({ mode: 'byob' }).read(new Uint8Array(1))
    return [...value]
  },
  clone: async (request) => [await request.clone().text(), await request.text()],
  copy: (request) => new Request(request).text(),
  twice: (request) => request.text().then(() => request.text()),
  'copy after a read': (request) => request.text().then(() => new Request(request).text()),
}

const fetchWith = (request, query) =>
  fetch(query.get('to'), { method: request.method, ...JSON.parse(query.get('init') ?? '{}') })

const hono = new Hono()
  .use('/hono/cors', cors())
  .use('/hono/body', cors())
  .get('/hono/body', (c) => BODIES[c.req.query('kind')]())
  .get('/hono/text', (c) => c.text('a'))
  .get('/hono/cors', (c) => fetchWith(c.req.raw, new URL(c.req.url).searchParams))

const notes = new Map()

const HANDLERS = {
  body: (_request, query) => BODIES[query.get('kind')](),
  length: () => new Response('abc', { headers: { 'content-length': '2' } }),
  request: (request) =>
    Response.json(describeRequest(request), { status: request.headers.has('upgrade') ? 426 : 200 }),
  copy: (request) => Response.json([new Request(request), request.clone()].map(describeRequest)),
  read: async (request, query) =>
    Response.json(await READS[query.get('way')](request).catch((error) => error.name)),
  async count(request) {
    let count = 0
    for await (const piece of request.body) count += piece.length
    return Response.json(count)
  },
  host(request, _query, host, context) {
    const client = host.requestIP?.(request)?.address ?? host.remoteAddr?.hostname
    return Response.json([client, host.GREETING, typeof context?.waitUntil])
  },
  forward: (request, query) => fetch(new Request(query.get('to'), request)),
  fetch: fetchWith,
  async rebuild(request, query) {
    const response = await fetchWith(request, query)
    return new Response(response.body, response)
  },
  labelled(_request, query) {
    const coding = query.get('coding')
    const body = query.has('encoded') ? ENCODERS[coding]('plain') : 'plain'
    const encodeBody = query.has('encoded') ? 'manual' : 'automatic'
    return new Response(body, {
      encodeBody,
      headers: { 'content-encoding': coding, 'content-type': 'text/plain' },
    })
  },
  hono: (request) => hono.fetch(request),
  /** Notes what is left of a request once its client has gone. */
  async late(request, query, _host, context) {
    const reading = pause(200)
      .then(() => request.text())
      .catch(() => 'broken')
    const noting = reading.then((text) => notes.set(query.get('id'), text))
    context?.waitUntil(noting)
    await noting
    return new Response()
  },
  /** Streams without an end, or fails after its first chunk. It notes how far it has come. */
  endless(_request, query) {
    const note = { pulls: 0, cancelled: false }
    notes.set(query.get('id'), note)
    const source = {
      async pull(controller) {
        if (++note.pulls > 1 && query.has('fail'))
          return pause(20).then(() => controller.error(new Error('failed')))
        controller.enqueue(new Uint8Array(64 * 1024))
      },
      cancel: () => void Object.assign(note, { cancelled: true }),
    }
    return new Response(new ReadableStream(source))
  },
  note: (_request, query) => Response.json(notes.get(query.get('id')) ?? null),
}

export function handler(request, ...hostArgs) {
  const { pathname, searchParams } = new URL(request.url)
  return HANDLERS[pathname.split('/')[1]](request, searchParams, ...hostArgs)
}
