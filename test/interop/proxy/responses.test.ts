// Odd responses through nginx and through fromProxy: to a GET, to a HEAD, and as the refusal of a websocket.
import { request } from 'node:http'
import { createServer } from 'node:net'
import { gzipSync } from 'node:zlib'
import { describe } from 'vitest'
import { behindBoth, outcomeOf } from './fronts.js'

const head = (status, ...lines) => `HTTP/1.1 ${status}\r\n${lines.map((line) => `${line}\r\n`).join('')}\r\n`
const sized = (status, ...lines) => `${head(status, ...lines, 'Content-Length: 2')}ok`
const having = (...lines) => sized('200 OK', ...lines)
const chunked = (body, ...lines) => head('200 OK', 'Transfer-Encoding: chunked', ...lines) + body
const utf8 = (text) => Buffer.from(text).toString('latin1')
const GZIPPED = gzipSync('ok').toString('latin1')
const STALL = '<stall>'

/** `UPSTREAM` stands for its own origin. The connection closes behind each, unless it ends in `STALL`. */
const RESPONSES = {
  'no reason phrase': sized('200'),
  'an empty reason phrase': sized('404 '),
  'a reason in Latin-1': sized('422 Ung\xfcltig'),
  'a reason in UTF-8': sized(`422 ${utf8('Нет')}`),
  'a reason with a tab and blanks': sized('403 a\tb  c'),
  'a control character in the reason': sized('200 O\x7fK'),
  'the status 299': sized('299 Fine'),
  'the status 599': sized('599 Odd'),
  'the status 700': sized('700 Odder'),
  'a status of two digits': sized('42 What'),
  'HTTP/1.0 with a body that runs to the close': 'HTTP/1.0 200 OK\r\nX-A: 1\r\n\r\nall of it',
  'no header at all': `${head('200 OK')}all of it`,
  'no head at all': 'just text\n',
  nothing: '',
  'lines that end in LF alone': 'HTTP/1.1 200 OK\nContent-Length: 2\n\nok',
  'a folded header': having('X-A: 1', ' 2'),
  'a blank before the colon': having('X-A : 1'),
  'an empty value': having('X-A:', 'X-B:   '),
  'blanks around a value': having('X-A:1', 'X-B:   a  b  '),
  'bytes above ASCII': having('X-A: caf\xe9', `X-B: ${utf8('voilà')}`),
  'a file name in UTF-8 behind the length': `${head('200 OK', 'Content-Length: 2', `Content-Disposition: attachment; filename="${utf8('é.txt')}"`)}ok`,
  'a NUL in a value': having('X-A: a\0b'),
  'odd names': having('X_Under: 1', '__proto__: 2', 'constructor: 3', "!#$%&'*+.^`|~: 4"),
  'repeated headers': having('Set-Cookie: a=1', 'Vary: a', 'Set-Cookie: b=2', 'Vary: b', 'X-A: 1', 'X-A: 1'),
  'two challenges': sized('401 No', 'WWW-Authenticate: Basic', 'WWW-Authenticate: Bearer'),
  '1500 headers': having(...Array.from({ length: 1500 }, (_, i) => `X-${i}: ${i}`)),
  'a head of 20 KB': having(`X-A: ${'a'.repeat(20_000)}`),
  'a head of 70 KB': having(`X-A: ${'a'.repeat(70_000)}`),
  'Keep-Alive and Connection': having('Connection: keep-alive', 'Keep-Alive: timeout=1'),
  'a header that Connection names': having('Connection: X-Hop', 'X-Hop: 1'),
  'an offer to upgrade': having('Upgrade: h2', 'Connection: Upgrade'),
  'a length with leading zeros': `${head('200 OK', 'Content-Length: 002')}ok`,
  'a length that is repeated': having('Content-Length: 2'),
  'a length that is no number': `${head('200 OK', 'Content-Length: two')}ok`,
  'a length beside chunks': chunked('2\r\nok\r\n0\r\n\r\n', 'Content-Length: 2'),
  'more than the length': `${having()}and more`,
  'less than the length': `${head('200 OK', 'Content-Length: 9')}part`,
  'a body that stalls': `${head('200 OK', 'Content-Length: 9')}part${STALL}`,
  'a body with no length that stalls': `${head('200 OK')}part${STALL}`,
  'a head that stalls': `HTTP/1.1 200 OK\r\n${STALL}`,
  'half a head': 'HTTP/1.1 200 OK\r\nX-',
  'chunks with extensions, capitals and zeros': chunked('00A;a=b;c="d"\r\n0123456789\r\n000;e\r\n\r\n'),
  'Chunked with a capital': `${head('200 OK', 'Transfer-Encoding: Chunked')}2\r\nok\r\n0\r\n\r\n`,
  'no chunk but the last': chunked('0\r\n\r\n'),
  'chunks without the last': chunked('2\r\nok\r\n'),
  'trailers that nobody asked for': chunked('2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n'),
  'a transfer coding beside chunked': `${head('200 OK', 'Transfer-Encoding: gzip, chunked')}${GZIPPED.length.toString(16)}\r\n${GZIPPED}\r\n0\r\n\r\n`,
  'a content coding that nobody asked for': head('200 OK', 'Content-Encoding: gzip') + GZIPPED,
  'a range': sized('206 Partial Content', 'Content-Range: bytes 0-1/9', 'Accept-Ranges: bytes'),
  'a 204 with a length': head('204 No Content', 'Content-Length: 2'),
  'a 204 in chunks': head('204 No Content', 'Transfer-Encoding: chunked'),
  'a 205': head('205 Reset Content', 'Content-Length: 0'),
  'a 304 with a length': head('304 Not Modified', 'ETag: "a"', 'Content-Length: 2'),
  'a 100 that nobody asked for': head('100 Continue') + having(),
  'a 102 and a 103': head('102 Processing') + head('103 Early Hints', 'Link: </a>') + having(),
  ...Object.fromEntries(
    [
      'UPSTREAM/a?b#c',
      'UPSTREAM/',
      'UPSTREAM/a/../b//c?',
      `UPSTREAM/${utf8('café')}?q='x'{}`,
      'UPSTREAM0/a',
      'UPSTREAM.example/a',
      'https://elsewhere.example/?to=UPSTREAM/a',
      '/a',
      'a b',
    ].map((to) => [`a redirect to ${to}`, sized('302 Found', `Location: ${to}`)]),
  ),
  'a Location on a 201': sized('201 Created', 'Location: UPSTREAM/a'),
  'a Refresh': having('Refresh: 5; url=UPSTREAM/a?b'),
}
const ANSWERS = Object.values(RESPONSES)

const upstream = createServer((socket) => {
  socket.once('data', (bytes) => {
    const [, method, index] = /^(\w+) \/(\d+)/.exec(bytes)
    let text = ANSWERS[index].replaceAll('UPSTREAM', `http://127.0.0.1:${socket.localPort}`)
    const stalls = text.endsWith(STALL)
    text = text.replace(STALL, '')
    if (method === 'HEAD') text = text.replace(/(?<=\r\n\r\n)(?!HTTP\/).*/s, '')
    socket[stalls ? 'write' : 'end'](text, 'latin1')
  })
})
const compare = behindBoth(upstream)

function ask(port, options) {
  return new Promise((resolve) => {
    const headers = { host: 'shop.example', ...options.headers }
    const client = { port, host: '127.0.0.1', agent: false, maxHeaderSize: 2 ** 20 }
    const req = request({ ...client, ...options, headers }, (res) => resolve(outcomeOf(res)))
    req.maxHeadersCount = 0
    req.on('error', () => setImmediate(resolve, { status: 'unreadable' })).end()
  })
}

const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
  'sec-websocket-version': '13',
}

describe.each([
  ['to a GET', {}],
  ["as a websocket's refusal", { headers: HANDSHAKE }],
])('%s', (name, options) => {
  for (const [index, title] of Object.keys(RESPONSES).entries()) {
    // nginx treats an interim response differently in the two.
    const named = ANSWERS[index].startsWith('HTTP/1.1 1') ? `${title}, ${name}` : title
    compare(named, (port) => ask(port, { ...options, path: `/${index}` }))
  }
})

describe('to a HEAD', () => {
  for (const title of [
    'repeated headers',
    'less than the length',
    'no chunk but the last',
    'a 304 with a length',
  ]) {
    compare(title, (port) => ask(port, { method: 'HEAD', path: `/${Object.keys(RESPONSES).indexOf(title)}` }))
  }
})
