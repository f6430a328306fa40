// What the differential suite asks of `handlers.ts`, and what it keeps of each answer.
import { once } from 'node:events'
import { connect } from 'node:http2'
import { createServer } from 'node:net'
import {
  brotliCompressSync,
  brotliDecompressSync,
  deflateSync,
  gunzipSync,
  gzipSync,
  inflateSync,
} from 'node:zlib'
import { request } from '../../support/clients.js'
import { BODIES, READS } from './handlers.js'

const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync, deflate: inflateSync }
const ZSTD_PLAIN = Buffer.from('28b52ffd2005290000706c61696e', 'hex')
const ARCHIVE = gzipSync('archive')

const coded = (coding, body, type = 'text/plain') => [
  '200 OK',
  [`content-encoding: ${coding}`, `content-type: ${type}`],
  body,
]

/** Each upstream's status line, headers and body. */
const UPSTREAMS = {
  plain: ['200 OK', ['content-type: text/plain', 'set-cookie: a=1', 'set-cookie: b=2'], 'plain'],
  gzip: coded('gzip', gzipSync('plain')),
  br: coded('br', brotliCompressSync('plain')),
  deflate: coded('deflate', deflateSync('plain')),
  zstd: coded('zstd', ZSTD_PLAIN),
  archive: coded('gzip', gzipSync(ARCHIVE), 'application/gzip'),
  redirect: ['302 Found', ['location: /plain', 'set-cookie: a=1', 'content-type: text/plain'], 'moved'],
  latin1: ['422 Ung\xfcltig', ['content-type: text/plain'], 'no'],
  utf8: [`422 ${Buffer.from('Ошибка').toString('latin1')}`, ['content-type: text/plain'], 'no'],
  header: ['200 OK', ['content-type: text/plain', `x-a: ${Buffer.from('é€').toString('latin1')}`], 'plain'],
}

export async function startUpstream() {
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', (head) => {
        const [method, path] = String(head).split(' ')
        const framing = /^(?:content-length|transfer-encoding): .*/im.exec(head)?.[0].toLowerCase()
        const [status, headers, body] =
          path === '/framing' ? ['200 OK', ['content-type: text/plain'], framing] : UPSTREAMS[path.slice(1)]
        const lines = [
          `HTTP/1.1 ${status}`,
          ...headers,
          `content-length: ${body.length}`,
          'connection: close',
        ]
        socket.write(`${lines.join('\r\n')}\r\n\r\n`, 'latin1')
        socket.end(method === 'HEAD' ? '' : body)
      }),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close() }
}

const REQUESTS = {
  GET: { headers: { cookie: 'a=1', 'x-a': ['1', '2'], 'x-b': Buffer.from('é').toString('latin1') } },
  'an odd target': { path: "/a%2Fb//c/%zz|'?d=%20&e='|" },
  'a POST': { method: 'POST', body: 'a', headers: { 'content-length': '1' } },
  'a POST of unknown length': { method: 'POST', body: 'a', chunked: true },
  'an empty POST': { method: 'POST', headers: { 'content-length': '0' } },
  'a DELETE': { method: 'DELETE' },
  'a PROPFIND': { method: 'PROPFIND' },
  'an Expect': { method: 'PUT', body: 'a', headers: { expect: '100-continue', 'content-length': '1' } },
  'a GET with a body': { body: 'a', headers: { 'content-length': '1' } },
  'a GET with a body of unknown length': { body: 'a', chunked: true },
  'a TRACE': { method: 'TRACE' },
}

/** The options of `fetch` that change what it gives, on any of the runtimes. */
const FETCH_OPTIONS = [
  {},
  { headers: { range: 'bytes=0-' } },
  { headers: { 'accept-encoding': 'identity' } },
  { headers: { 'accept-encoding': 'gzip, br, deflate, zstd' } },
  { decompress: false },
  { encodeResponseBody: 'manual' },
]

const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
  'sec-websocket-version': '13',
}
const FORM = { 'content-type': 'application/x-www-form-urlencoded' }

/** Each case by its name: `path`, `query`, and the request's options. `upstream` becomes the query's `to`. */
export const CASES = Object.fromEntries([
  ...Object.keys(BODIES).flatMap((kind) => [
    [`body: ${kind}`, { path: '/body', query: { kind } }],
    [`HEAD: ${kind}`, { path: '/body', query: { kind }, method: 'HEAD' }],
    [`behind cors: ${kind}`, { path: '/hono/body', query: { kind } }],
  ]),
  [
    'range of a file',
    { path: '/body', query: { kind: "the runtime's own" }, headers: { range: 'bytes=1-2' } },
  ],
  ...Object.entries(REQUESTS).map(([name, init]) => [
    `request: ${name}`,
    { ...init, path: `/request${init.path ?? ''}` },
  ]),
  [
    'range of a file behind cors',
    { path: '/hono/body', query: { kind: "the runtime's own" }, headers: { range: 'bytes=1-2' } },
  ],
  ['a wrong length', { path: '/length' }],
  ['a handshake', { path: '/body', query: { kind: 'text' }, headers: HANDSHAKE, version: '1.1' }],
  [
    'a forwarded upload',
    { path: '/forward', upstream: 'framing', method: 'PUT', body: 'abc', headers: { 'content-length': '3' } },
  ],
  ['the request of a handshake', { path: '/request', headers: HANDSHAKE, version: '1.1' }],
  [
    'the body of a GET',
    { path: '/read', query: { way: 'text' }, body: 'abc', headers: { 'content-length': '3' } },
  ],
  ['copies of a request', { path: '/copy' }],
  ["the host's arguments", { path: '/host' }],
  ...Object.keys(READS).flatMap((way) => [
    [`read: ${way}`, { path: '/read', query: { way }, method: 'POST', headers: FORM, body: '"é=1"' }],
    [`read of nothing: ${way}`, { path: '/read', query: { way } }],
  ]),
  ...Object.keys(UPSTREAMS).flatMap((upstream) => [
    [`forward: ${upstream}`, { path: '/forward', upstream }],
    [`HEAD forward: ${upstream}`, { path: '/forward', upstream, method: 'HEAD' }],
  ]),
  ...['follow', 'manual'].map((redirect) => [
    `fetch: redirect ${redirect}`,
    { path: '/fetch', upstream: 'redirect', query: { init: JSON.stringify({ redirect }) } },
  ]),
  ...['/fetch', '/rebuild', '/hono/cors'].flatMap((path) =>
    ['gzip', 'br', 'deflate', 'zstd', 'archive'].flatMap((upstream) =>
      FETCH_OPTIONS.map((options) => JSON.stringify(options)).map((init) => [
        `${path.slice(1)}: ${upstream} with ${init}`,
        { path, upstream, query: { init }, content: upstream === 'archive' ? ARCHIVE : Buffer.from('plain') },
      ]),
    ),
  ),
  ...['gzip', 'br'].flatMap((coding) => [
    [`labelled: ${coding}, plain`, { path: '/labelled', query: { coding }, content: Buffer.from('plain') }],
    [`labelled: ${coding}, encoded`, { path: '/labelled', query: { coding, encoded: '' } }],
  ]),
  ['Hono text', { path: '/hono/text' }],
])

async function overHttp2(url, { path, method = 'GET', headers, body }) {
  const session = connect(url).on('error', () => {})
  try {
    const stream = session.request(
      { ':path': path, ':method': method, ':authority': 'a.test', ...headers },
      { endStream: !body },
    )
    if (body) stream.end(body)
    const [[{ ':status': status, ...rest }], chunks] = await Promise.all([
      once(stream, 'response'),
      stream.toArray(),
    ])
    return { status, headers: rest, bytes: Buffer.concat(chunks) }
  } finally {
    session.destroy()
  }
}

function overHttp1(url, { chunked, headers, ...options }) {
  const framing = chunked && { 'transfer-encoding': 'chunked' }
  return request(url, { ...options, headers: { host: 'a.test', ...framing, ...headers } })
}

/** The content as a client decodes it, or `undefined` if the headers do not describe the bytes. */
function decode(bytes, coding) {
  if (!coding || bytes.length === 0) return bytes
  if (coding === 'zstd') return bytes.equals(ZSTD_PLAIN) ? Buffer.from('plain') : undefined
  try {
    return DECODERS[coding](bytes)
  } catch {
    return undefined
  }
}

/** Runs a case, and gives the answer as one flat record. */
export async function observe(
  url,
  version,
  { path, query, upstream, content, version: _only, ...options },
  upstreamUrl,
) {
  const search = new URLSearchParams({ ...query, ...(upstream && { to: `${upstreamUrl}/${upstream}` }) })
  const headers = { 'accept-encoding': 'gzip, br', ...options.headers }
  const target = search.size > 0 ? `${path}?${search}` : path
  const answer = await (version === '2' ? overHttp2 : overHttp1)(url, {
    ...options,
    headers,
    path: target,
  }).catch(() => {})
  if (!answer) return { status: 'broken' }
  const { date, connection, 'keep-alive': _, 'transfer-encoding': __, ...kept } = answer.headers
  const body = decode(answer.bytes, kept['content-encoding'])?.toString('latin1')
  const flat = JSON.stringify({ status: answer.status, reason: answer.reason, ...kept, body })
  const boundary = /boundary="?([\w-]+)/.exec(kept['content-type'])?.[1]
  const record = JSON.parse(boundary ? flat.replaceAll(boundary, 'boundary') : flat)
  // What the handler saw, field by field.
  if (/^(?:\/below)?\/request/.test(path) && [200, 426].includes(answer.status)) {
    const { body: seen, 'content-length': ___, ...rest } = record
    const { headers: seenHeaders, ...fields } = JSON.parse(seen)
    const named = Object.entries(seenHeaders).map(([name, value]) => [`request ${name}`, value])
    return { ...rest, ...fields, ...Object.fromEntries(named) }
  }
  return record
}
