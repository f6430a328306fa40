// The property of test/host/heads.test.ts, which the soak runs for longer. So nothing here comes from vitest.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { connect } from 'node:http2'
import { createServer } from 'node:net'
import fc from 'fast-check'
import { fromNode, fromProxy, serve } from '../../src/index.js'
import { denialSender } from '../../src/protocol/respond.js'

const REFUSAL = "as a websocket's refusal"
const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
  'sec-websocket-version': '13',
}

/** Each source of heads with each way to the client. A wrapped app writes a refusal as bytes, like an upstream. */
export const ROUTES = ['a native app', 'a wrapped app', 'an upstream'].flatMap((source) =>
  ['over HTTP/1.1', 'over HTTP/2', ...(source === 'a wrapped app' ? [] : [REFUSAL])].map((wire) => [
    source,
    wire,
  ]),
)

const BODY = 'hello'
const NAMES =
  `x-a x-b set-cookie set-cookie etag date age location content-type content-disposition content-encoding link
  retry-after www-authenticate host cookie priority authorization __proto__ constructor status te trailer upgrade
  keep-alive proxy-connection http2-settings`.split(/\s+/)

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 })
const value = textOf(...'ab1 \t,;="\xe9\xa0\xff', 'trailers')
const field = fc.oneof(
  { weight: 8, arbitrary: fc.tuple(fc.constantFrom(...NAMES), value) },
  fc.constantFrom(
    ['content-length', String(BODY.length)],
    ['transfer-encoding', 'chunked'],
    ['connection', 'close'],
    ['connection', 'keep-alive, upgrade'],
  ),
)
const rarely = (arbitrary) => fc.oneof({ weight: 7, arbitrary: fc.constant(undefined) }, arbitrary)

const heads = fc.record({
  method: fc.constantFrom('GET', 'GET', 'HEAD'),
  status: fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom(200, 200, 204, 205, 206, 304, 404) },
    fc.integer({ min: 200, max: 999 }),
  ),
  reason: fc.oneof({ weight: 5, arbitrary: textOf(...'ab \t\xfcж\ufffd') }, textOf(...'a\x01\x7f')),
  headers: fc.array(field, { maxLength: 8 }),
  trailers: fc.option(fc.array(field, { maxLength: 5 }), { nil: undefined, freq: 2 }),
  links: rarely(fc.array(value, { maxLength: 3 })),
  asksTrailers: fc.boolean(),
  streamed: fc.boolean(),
  flaw: rarely(
    fc.oneof(
      fc.record({ status: fc.constantFrom(0, 42, 102, 1000) }),
      fc.record({
        header: fc.constantFrom(
          ['a b', '1'],
          [':status', '200'],
          ['x-a', 'a\0b'],
          ['x-a', 'a\rb'],
          ['content-length', 'x'],
        ),
      }),
    ),
  ),
})

const statusOf = ({ status, flaw }) => flaw?.status ?? status
const headersOf = ({ headers, flaw }) => (flaw?.header ? [...headers, flaw.header] : headers)
const has = (headers, name) => headers.some(([own]) => own === name)
const lines = (fields) => fields.map(([name, text]) => `${name}: ${text}\r\n`).join('')

function nativeApp(current) {
  return async (scope, _receive, deliver) => {
    if (scope.type === 'lifespan') return
    const denies = scope.type === 'websocket'
    const send = denies ? denialSender(deliver) : deliver
    const head = denies ? { ...current(), links: undefined, trailers: undefined } : current()
    const { reason, trailers, links, streamed } = head
    if (links) await send({ type: 'http.response.early_hint', links })
    const start = { status: statusOf(head), reason, headers: headersOf(head), trailers: Boolean(trailers) }
    await send({ type: 'http.response.start', ...start })
    if (streamed) await send({ type: 'http.response.body', body: BODY, more_body: true })
    await send({ type: 'http.response.body', body: streamed ? '' : BODY })
    if (trailers) await send({ type: 'http.response.trailers', headers: trailers })
  }
}

/** `head.thrown` notes what Node's own `res` refuses, as it would without the bridge. */
function wrappedApp(current) {
  return fromNode((_req, res) => {
    const head = current()
    try {
      if (head.links) res.writeEarlyHints({ link: '</a>; rel=preload' })
      res.writeHead(statusOf(head), head.reason.replace(/[^\t -~\xfc]/g, ''), headersOf(head).flat())
    } catch (error) {
      head.thrown = true
      throw error
    }
    if (head.streamed) res.write(BODY)
    if (head.trailers) res.addTrailers(head.trailers)
    res.end(head.streamed ? undefined : Buffer.from(BODY))
  })
}

/** An upstream frames its own body, once, or its answer has no one meaning. */
function upstreamBytes(head) {
  const status = statusOf(head)
  const sized = has(head.headers, 'content-length')
  const framing = sized ? ['content-length', String(BODY.length)] : ['transfer-encoding', 'chunked']
  const headers = head.headers.filter(
    ([name]) => !/^(content-length|transfer-encoding|connection)$/.test(name),
  )
  headers.push(framing, ['connection', 'close'], ...(head.flaw?.header ? [head.flaw.header] : []))
  const trailers = (head.trailers ?? []).filter(
    ([name]) => !/^(content-length|transfer-encoding)$/.test(name),
  )
  const hint = head.links
    ? `HTTP/1.1 103 Early Hints\r\n${lines(head.links.map((link) => ['link', link]))}\r\n`
    : ''
  const body = sized ? BODY : `${BODY.length}\r\n${BODY}\r\n0\r\n${lines(trailers)}\r\n`
  const bodyless = head.method === 'HEAD' || status === 204 || status === 304
  return Buffer.concat([
    Buffer.from(`${hint}HTTP/1.1 ${status} `, 'latin1'),
    Buffer.from(head.reason),
    Buffer.from(`\r\n${lines(headers)}\r\n${bodyless ? '' : body}`, 'latin1'),
  ])
}

function http1Client(url) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 })
  const ask = (method, headers) =>
    new Promise((resolve, reject) => {
      const answer = (res) =>
        res.toArray().then((chunks) => {
          resolve({
            status: res.statusCode,
            headers: res.rawHeaders,
            trailers: res.rawTrailers,
            text: chunks.join(''),
          })
        }, reject)
      request(url, { agent, method, headers }, answer).on('error', reject).end()
    })
  return { ask, close: () => agent.destroy() }
}

function http2Client(url) {
  const session = connect(url).on('error', () => {})
  const ask = async (method, fields) => {
    const stream = session.request({ ':method': method, ...fields })
    const answer = { trailers: [], text: '' }
    stream.on('response', (named, _flags, headers) =>
      Object.assign(answer, { status: named[':status'], headers }),
    )
    stream.on('trailers', (_named, _flags, trailers) => Object.assign(answer, { trailers }))
    stream.on('data', (chunk) => Object.assign(answer, { text: answer.text + chunk }))
    await once(stream, 'close')
    assert.equal(stream.rstCode, 0)
    return answer
  }
  return { ask, close: () => session.destroy() }
}

/** What a field says, however its lines are joined and padded. */
function meaning(fields, name) {
  const members = fields.flatMap(([own, text]) => (own === name ? text.split(',') : []))
  return members.map((member) => member.replace(/^[ \t]+|[ \t]+$/g, '')).filter(Boolean)
}

const pairsOf = (raw) => raw.flatMap((name, i) => (i % 2 ? [] : [[name.toLowerCase(), raw[i + 1]]]))

function judge(head, answer, errors, source, wire) {
  // Where the status or the chunks of a wrapped app rule out a length, a bad one does no harm.
  const unsized =
    [204, 205].includes(head.status) || (source === 'a wrapped app' && has(head.headers, 'transfer-encoding'))
  const mended = unsized && head.flaw?.header?.[0] === 'content-length'
  if (mended && answer.status === head.status) return
  const malformed = source === 'an upstream' && ['\x01', '\x7f'].some((byte) => head.reason.includes(byte))
  if (head.flaw || head.thrown || malformed || (wire === 'over HTTP/2' && head.status > 599)) {
    assert.deepEqual([answer.status, errors.length], [source === 'an upstream' ? 502 : 500, 1])
    return
  }
  const bodyless = head.method === 'HEAD' || [204, 205, 304].includes(head.status)
  assert.deepEqual([answer.status, answer.text, errors], [head.status, bodyless ? '' : BODY, []])
  const trailed =
    head.asksTrailers && !bodyless && (source === 'a native app' || !has(head.headers, 'content-length'))
  // Node writes a head in the encoding of the text behind it, so there only ASCII is sure to stay.
  const seen = (fields, name) =>
    meaning(fields, name).map((text) =>
      source === 'a wrapped app' ? text.replace(/[\x80-\xff]+/g, '?') : text,
    )
  for (const name of ['x-a', 'x-b', 'set-cookie', 'content-encoding', '__proto__']) {
    assert.deepEqual(seen(pairsOf(answer.headers), name), seen(head.headers, name), name)
    if (trailed) assert.deepEqual(seen(pairsOf(answer.trailers), name), seen(head.trailers ?? [], name), name)
  }
}

/** Sends generated heads from one source to one real client, on connections that stay open from one to the next. */
export async function checkHeads(source, wire, parameters) {
  let head
  const current = () => head
  const upstream = createServer((socket) => {
    socket.on('error', () => {}).once('data', () => socket.end(upstreamBytes(head)))
  })
  await once(upstream.listen(0, '127.0.0.1'), 'listening')
  const app = {
    'a native app': nativeApp,
    'a wrapped app': wrappedApp,
    'an upstream': () => fromProxy({ target: `http://127.0.0.1:${upstream.address().port}` }),
  }[source](current)
  let call
  const errors = []
  const watched = (scope, receive, send) => {
    call = app(scope, receive, send)
    return call
  }
  const server = await serve(watched, { port: 0, http2: true, onError: (error) => errors.push(error) })
  const client = (wire === 'over HTTP/2' ? http2Client : http1Client)(server.url)
  const property = fc.asyncProperty(heads, async (generated) => {
    head = { ...generated }
    errors.length = 0
    if (wire === REFUSAL) Object.assign(head, { method: 'GET', asksTrailers: false })
    const fields = wire === REFUSAL ? HANDSHAKE : head.asksTrailers ? { te: 'trailers' } : {}
    const answer = await client.ask(head.method, fields)
    await call.catch(() => {})
    await new Promise(setImmediate)
    judge(head, answer, errors, source, wire)
  })
  try {
    await fc.assert(property, { timeout: 20_000, ...parameters })
  } finally {
    client.close()
    upstream.close()
    await server.close({ timeout: 0 })
  }
}
