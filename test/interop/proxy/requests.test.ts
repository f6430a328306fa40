// Odd requests through nginx and through fromProxy, as the upstream gets them.
import { createServer } from 'node:http'
import { rawConnection } from '../../support/clients.js'
import { behindBoth, fieldsOf } from './fronts.js'

const head = (line, ...lines) => `${[line, 'Host: shop.example', ...lines].join('\r\n')}\r\n\r\n`
const get = (...lines) => head('GET / HTTP/1.1', ...lines)
const post = (body, ...lines) => head('POST / HTTP/1.1', ...lines) + body
const utf8 = (text) => Buffer.from(text).toString('latin1')
const each = (values, title, text) => Object.fromEntries(values.map((value) => [title(value), text(value)]))
const CHUNKS = '2;a=b\r\nok\r\n0\r\n\r\n'

const REQUESTS = {
  ...each(
    [
      '//a//b',
      '/a%2Fb%2f',
      '/a/./b/../c',
      '/a;b=c',
      '/?',
      '/??a&&b=',
      '/%25%2525',
      '/a\\b',
      '/{a}|^`"<>',
      '/?a=%zz',
      '/?u=http://a//b',
      '/%zz',
      '/%00',
      '/../a',
    ],
    (target) => `the target ${target}`,
    (target) => head(`GET ${target} HTTP/1.1`),
  ),
  'a target of 20 KB': head(`GET /${'a'.repeat(20_000)} HTTP/1.1`),
  'a target in absolute form': head('GET http://shop.example/a?b HTTP/1.1'),
  'OPTIONS *': head('OPTIONS * HTTP/1.1'),
  'HTTP/1.0': head('GET / HTTP/1.0'),
  ...each(
    ['GET', 'DELETE', 'OPTIONS', 'PUT', 'PATCH', 'PROPFIND', 'PURGE'],
    (method) => `${method} with a body`,
    (method) => `${head(`${method} / HTTP/1.1`, 'Content-Length: 2')}ok`,
  ),
  ...each(
    ['GET', 'DELETE', 'POST', 'REPORT'],
    (method) => `${method} in chunks`,
    (method) => head(`${method} / HTTP/1.1`, 'Transfer-Encoding: chunked') + CHUNKS,
  ),
  ...each(
    ['POST', 'DELETE', 'MKCOL'],
    (method) => `${method} without a body`,
    (method) => head(`${method} / HTTP/1.1`),
  ),
  'a method that Node does not know': head('BREW / HTTP/1.1'),
  'no chunk but the last': post('0\r\n\r\n', 'Transfer-Encoding: chunked'),
  'a transfer coding beside chunked in a request': post(CHUNKS, 'Transfer-Encoding: gzip, chunked'),
  'a content coding': post('ok', 'Content-Encoding: gzip', 'Content-Length: 2'),
  'Expect: 100-continue': post('ok', 'Expect: 100-continue', 'Content-Length: 2'),
  'a body of 3 MB': post('a'.repeat(3_000_000), 'Content-Length: 3000000'),
  'trailers of a request': post('2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n', 'Transfer-Encoding: chunked'),
  'repeated headers': get('Accept: a', 'X-A: 1', 'Accept: b', 'X-A: 1', 'Referer: a', 'Referer: b'),
  'empty values': get('X-A:', 'Accept-Encoding:'),
  'odd names in a request': get('X_Under: 1', '__proto__: 2', 'constructor: 3'),
  'bytes above ASCII': post('ok', 'Content-Length: 2', 'X-A: caf\xe9', `X-B: ${utf8('voilà')}`),
  'a file name in UTF-8': post(
    'ok',
    'Content-Length: 2',
    `Content-Disposition: inline; filename="${utf8('é')}"`,
  ),
  'a file name in Latin-1, in chunks': post(
    CHUNKS,
    'Transfer-Encoding: chunked',
    'Content-Disposition: inline; filename="\xe9"',
  ),
  '900 headers': get(...Array.from({ length: 900 }, (_, i) => `X-${i}: ${i}`)),
  'conditions, a range and credentials': get(
    'If-None-Match: "a"',
    'Range: bytes=0-1',
    'Authorization: Basic YTpi',
    'Cookie: a=1; b=2',
  ),
  'Keep-Alive and TE': get('Keep-Alive: 5', 'TE: gzip'),
  'a request header that Connection names': get('Connection: X-Hop', 'X-Hop: 1'),
  'forwarded headers': get('X-Forwarded-For: 192.0.2.1', 'X-Forwarded-Proto: https', 'X-Forwarded-Host: a'),
  'forwarded headers in disguise': get('X_Forwarded_For: 192.0.2.1', 'SCRIPT_NAME: /a', 'Forwarded: for=a'),
  'two Hosts': get('Host: other.example'),
}

let seen
const upstream = createServer({ maxHeaderSize: 2 ** 20 }, async (req, res) => {
  const body = Buffer.concat(await req.toArray().catch(() => [])).toString('latin1')
  // Either may frame a body in its own way.
  const { 'content-length': _length, ...headers } = fieldsOf(req.rawHeaders)
  seen = { method: req.method, url: req.url, headers, body, trailers: req.rawTrailers }
  res.end()
})
const compare = behindBoth(upstream)

for (const [title, text] of Object.entries(REQUESTS)) {
  compare(title, async (port) => {
    seen = undefined
    const final = /HTTP\/1\.1 ([2-5]\d\d)/
    const [, status] = final.exec(await (await rawConnection(port, text)).until(final))
    return { status: Number(status), ...seen }
  })
}
