// Properties of the parsers that we wrote, over input that is valid, damaged or arbitrary. The soak runs them for longer,
// so nothing here comes from vitest.
import assert from 'node:assert/strict'
import { validateHeaderName, validateHeaderValue } from 'node:http'
import { isIP } from 'node:net'
import fc from 'fast-check'
import { END_REQUEST, RecordParser, STDERR, STDOUT } from '../../src/adapters/fastcgi/records.js'
import { HeadParser } from '../../src/adapters/gateway/head-parser.js'
import { parseRanges } from '../../src/files/byte-ranges.js'
import { proxyHeaders, validate } from '../../src/index.js'
import { legalHeaders } from '../../src/protocol/states/legal-head.js'
import { cuts, split } from '../adapters/gateway/splits.js'
import { httpScope } from '../support/apps.js'

const byte = fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code))
const joined = (part, separator, maxLength) => fc.array(part, { maxLength }).map((all) => all.join(separator))

/** A byte string with up to three places where bytes are removed and one of `insertions`, or any byte, is put in. */
function damaged(valid, ...insertions) {
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.oneof(fc.constantFrom('', ...insertions), byte))
  return fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([whole, edits]) =>
    edits.reduce((text, [place, removed, inserted]) => {
      const at = place % (text.length + 1)
      return text.slice(0, at) + inserted + text.slice(at + removed)
    }, whole),
  )
}

const MAX_HEAD_BYTES = 200
const cgiLine = fc.constantFrom(
  ...`Status: 404 Not Found|Status: 200|Status: 100|Status:|HTTP/1.1 201 Made|HTTP/1.1 100 Go|Content-Type: a/b|Content-Type: c/d
  |Content-Length: 2|content-length: 3|Location: /a|Set-Cookie: a=1|X-A:\t caf\xe9 |__proto__: 1|Transfer-Encoding: chunked||words`
    .replace('\n  ', '')
    .split('|'),
)
const cgiOutput = damaged(
  fc
    .tuple(fc.array(cgiLine, { maxLength: 9 }), fc.constantFrom('\n', '\r\n', '\r\r\n'))
    .map(([lines, end]) => [...lines, '', 'body'].join(end)),
  ...['\r', '\n', ':', ' ', '\0', '\xef\xbb\xbf', 'a'.repeat(MAX_HEAD_BYTES)],
)

function readHead(pieces) {
  const parser = new HeadParser('script', MAX_HEAD_BYTES)
  try {
    for (const [index, piece] of pieces.entries()) {
      const { head, rest } = parser.push(piece) ?? {}
      if (head) return { head, body: Buffer.concat([rest, ...pieces.slice(index + 1)]) }
    }
    throw parser.incomplete('it exited')
  } catch (error) {
    if (error.code !== 'ERR_ASGI_CGI_HEAD') throw error
    return { problem: error.message }
  }
}

/** However it is split, output gives the same head, which Node can send, or the same error, which is one line. */
const cgiHeads = fc.property(cgiOutput, cuts, (text, sizes) => {
  const bytes = Buffer.from(text, 'latin1')
  const whole = readHead([bytes])
  assert.deepEqual(readHead(split(bytes, sizes)), whole)
  const { head, body, problem } = whole
  for (const line of head?.flaws ?? [problem]) assert.doesNotMatch(line, /\p{Cc}/u)
  if (!head) return
  assert.ok(text.endsWith(`\n${body.toString('latin1')}`) && text.length - body.length <= MAX_HEAD_BYTES)
  const { status = 200, reason = '', headers, names } = head
  assert.ok(status >= 200 && status <= 999)
  validateHeaderValue('reason', reason)
  assert.deepEqual(
    names.map((name) => name.toLowerCase()),
    headers.map(([name]) => name),
  )
  for (const [name, value] of legalHeaders(headers, status, false)) {
    validateHeaderName(name)
    validateHeaderValue(name, value)
  }
})

const record = fc
  .tuple(
    fc.constantFrom(STDOUT, STDOUT, STDERR, END_REQUEST),
    fc.constantFrom(2, 2, 1),
    joined(byte, '', 30),
    fc.nat(9),
  )
  .map(([type, id, given, padding]) => {
    const content = type === END_REQUEST ? given.padEnd(8, '\0').slice(0, 8) : given
    return String.fromCharCode(1, type, 0, id, 0, content.length, padding, 0) + content + '\0'.repeat(padding)
  })

/** What the second request on a connection is sent, read plainly from all the bytes at once. */
function expectedRecords(bytes) {
  const seen = []
  for (let at = 0; at + 8 <= bytes.length; ) {
    const [version, type, id, length] = [
      bytes[at],
      bytes[at + 1],
      bytes.readUInt16BE(at + 2),
      bytes.readUInt16BE(at + 4),
    ]
    const known = type === STDOUT || type === STDERR || (type === END_REQUEST && length === 8)
    if (version !== 1 || !known || (id !== 1 && id !== 2)) return [...seen, 'refused']
    const content = bytes.subarray(at + 8, at + 8 + length)
    if (id === 2 && length === 0) seen.push(`${type} ends`)
    if (id === 2 && (type !== END_REQUEST || content.length === 8))
      seen.push(...Array.from(content, (code) => `${type} ${code}`))
    at += 8 + length + bytes[at + 6]
  }
  return seen
}

/** However they are split, records give what a plain reading gives, and nothing of an earlier request. */
const fastCgiRecords = fc.property(
  damaged(joined(record, '', 6), '\x01', '\xff\xff'),
  cuts,
  (text, sizes) => {
    const bytes = Buffer.from(text, 'latin1')
    const parser = new RecordParser()
    assert.deepEqual([parser.nextRequest(), parser.nextRequest()], [1, 2])
    const seen = []
    try {
      for (const piece of split(bytes, sizes)) {
        for (const { type, content } of parser.push(piece)) {
          seen.push(...(content.length ? Array.from(content, (code) => `${type} ${code}`) : [`${type} ends`]))
        }
      }
    } catch (error) {
      assert.match(error.message, /in place of a FastCGI record/)
      seen.push('refused')
    }
    assert.deepEqual(seen, expectedRecords(bytes))
  },
)

const NODES = [
  '192.0.2.1',
  '10.0.0.2',
  '"192.0.2.1:80"',
  '"[2001:db8::1]:443"',
  '::1',
  'unknown',
  '_x',
  '1.2.3.4:99999',
]
const HOSTS = ['a.example', '"a.example:8443"', '[::1]:1', 'a/b', '"a\\"b"']
const pair = fc.oneof(
  fc.constantFrom(...NODES).map((node) => `for=${node}`),
  fc.constantFrom(...HOSTS).map((host) => `Host=${host}`),
  fc.constantFrom('proto=https', 'proto="ws"', 'by=_a', '__proto__=1', 'constructor=""'),
)
/** What a host's parser lets through. */
const fieldValue = (valid) =>
  damaged(valid, ...',;="\\ \t[]:/%.').map((text) =>
    text.replace(/[^\t -~\x80-\xff]/g, '').replace(/^[ \t]+|[ \t]+$/g, ''),
  )
const listOf = (...members) => fieldValue(joined(fc.constantFrom(...members), ', ', 3))
const FORWARDING = {
  forwarded: fieldValue(joined(joined(pair, ';', 3), ', ', 3)),
  'x-forwarded-for': listOf(...NODES),
  'x-forwarded-proto': listOf('https', 'http'),
  'x-forwarded-host': listOf(...HOSTS),
  'x-forwarded-port': listOf('443', '0', '65536'),
  'x-forwarded-prefix': listOf('/a', '/a/b/', '/', '/caf\xc3\xa9', '/a%2Fb', '/a/..'),
}
const OUR_PROXY = '198.51.100.7'

async function believed(fields) {
  const names = fields.some(([name]) => name === 'forwarded')
    ? ['forwarded']
    : Object.keys(FORWARDING).slice(1)
  const outcome = {}
  const app = validate(async (scope, _receive, send) => {
    outcome.scope = scope
    await send({ type: 'http.response.start', status: 200 })
    await send({ type: 'http.response.body' })
  })
  const scope = httpScope('/page', { client: ['10.0.0.1', 1], headers: [['host', 'inner'], ...fields] })
  await proxyHeaders(app, { trusted: ['10.0.0.0/8'], headers: names })(
    scope,
    () => new Promise(() => {}),
    async ({ status }) => {
      outcome.status ??= status
    },
  )
  return outcome
}

/** A proxy's headers give a valid scope or a 400, and what a client puts before a proxy's entry never names the client. */
const forwarded = fc.asyncProperty(
  fc.oneof(
    fc.record({ forwarded: FORWARDING.forwarded }),
    fc.record(Object.fromEntries(Object.entries(FORWARDING).slice(1)), { requiredKeys: [] }),
  ),
  async (given) => {
    const fields = Object.entries(given)
    const { status, scope } = await believed(fields)
    assert.equal(status, scope ? 200 : 400)
    if (scope) {
      assert.ok(scope.client === null || isIP(scope.client[0]))
      assert.match(scope.headers.find(([name]) => name === 'host')[1], /^[^\s/\\@?#"]+$/)
      assert.ok(scope.raw_path.endsWith('/page') && !/\/\/|\/\.\.?\/|[\\?#]/.test(scope.raw_path))
    }
    const entry = 'forwarded' in given ? ['forwarded', `for=${OUR_PROXY}`] : ['x-forwarded-for', OUR_PROXY]
    const behind = await believed([...fields, entry])
    if (behind.scope) assert.equal(behind.scope.client?.[0], OUR_PROXY)
  },
)

const position = fc.oneof(
  { weight: 9, arbitrary: fc.nat(45).map(String) },
  fc.constantFrom('007', '9'.repeat(30), '9'.repeat(400)),
)
const rangeSpec = fc.oneof(
  fc.tuple(position, position).map((ends) => ends.sort((a, b) => a - b).join('-')),
  position.map((first) => `${first}-`),
  position.map((count) => `-${count}`),
)

/** The bytes that a Range asks for, one by one, or nothing if it is to be ignored (RFC 9110, 14.1.1). */
function wantedBytes(header, size) {
  const specs = /^bytes=(.*)$/is
    .exec(header)?.[1]
    .split(',')
    .map((spec) => spec.replace(/^[ \t]+|[ \t]+$/g, ''))
    .filter(Boolean)
  if (!size || !specs?.length || !specs.every((spec) => /^(?:\d+-\d*|-\d+)$/.test(spec))) return undefined
  const bounds = specs.map((spec) => spec.split('-').map((digits) => (digits ? BigInt(digits) : undefined)))
  if (bounds.some(([first, last]) => last < first)) return undefined
  const asks = (at) =>
    bounds.some(([first, last]) => (first === undefined ? size - at <= last : at >= first && !(at > last)))
  return Array.from({ length: size }, (_, at) => at).filter(asks)
}

/** Ranges cover exactly the bytes that are asked for, each once. */
const ranges = fc.property(
  damaged(
    joined(rangeSpec, ', ', 6).map((specs) => `bytes=${specs}`),
    ...',- \t0+e.',
  ),
  fc.nat(40),
  (header, size) => {
    const parts = parseRanges(header, size)
    assert.ok((parts ?? []).every(({ count }) => count > 0))
    const covered = parts?.flatMap(({ offset, count }) => Array.from({ length: count }, (_, i) => offset + i))
    assert.deepEqual(
      covered?.sort((a, b) => a - b),
      wantedBytes(header, size),
    )
  },
)

export const PARSERS = {
  'CGI heads': cgiHeads,
  'FastCGI records': fastCgiRecords,
  'Forwarded and X-Forwarded headers': forwarded,
  'byte ranges': ranges,
}
