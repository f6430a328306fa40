import fc from 'fast-check'
import { expect, test } from 'vitest'
import { HeadParser } from '../../../src/adapters/gateway/head-parser.js'
import { cuts, split } from './splits.js'

const SEEDED = { seed: 3875, numRuns: 500 }

function parse(chunks, maxBytes = 65536) {
  const parser = new HeadParser('script', maxBytes)
  try {
    for (const [i, chunk] of chunks.entries()) {
      const done = parser.push(chunk)
      if (done) return { ...done.head, body: Buffer.concat([done.rest, ...chunks.slice(i + 1)]) }
    }
    throw parser.incomplete('it ended')
  } catch ({ code, message }) {
    return { code, message }
  }
}

const lineEnd = fc.constantFrom('\n', '\r\n')
const response = fc.record({
  start: fc.constantFrom('Status: ', '\xef\xbb\xbfstatus:', 'HTTP/1.1 ', 'HTTP/1.1 100 Go\n\nHTTP/1.0 '),
  status: fc.integer({ min: 200, max: 599 }),
  fields: fc.array(
    fc.tuple(
      fc.stringMatching(/^X-[A-Za-z]{1,8}$/),
      fc.stringMatching(/^[!-~\xa0]([ -~]{0,20}[!-~\xa0])?$/),
      lineEnd,
    ),
  ),
  end: lineEnd,
  body: fc.uint8Array(),
})

test('any split of a valid response gives the same head and body', () => {
  fc.assert(
    fc.property(response, cuts, ({ start, status, fields, end, body }, at) => {
      const lines = fields.map(([name, value, eol]) => `${name}: ${value}${eol}`).join('')
      const bytes = Buffer.concat([Buffer.from(`${start}${status} Why${end}${lines}${end}`, 'latin1'), body])
      expect(parse(split(bytes, at))).toEqual({
        status,
        reason: 'Why',
        headers: fields.map(([name, value]) => [name.toLowerCase(), value]),
        names: fields.map(([name]) => name),
        nph: start.startsWith('HTTP'),
        flaws: start.startsWith('\xef') ? [expect.stringMatching(/byte-order mark/)] : [],
        body: Buffer.from(body),
      })
    }),
    SEEDED,
  )
})

test('random bytes give a head, or a clear error on one line', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 2000, size: 'max' }), cuts, (bytes, at) => {
      const result = parse(split(Buffer.from(bytes), at))
      // A blank line alone is a head.
      if (result.headers) expect(String(Buffer.from(bytes))).toMatch(/(?:^|\n)\r*\n/)
      else
        expect(result).toEqual({
          code: 'ERR_ASGI_CGI_HEAD',
          message: expect.stringMatching(/^"script" gave no valid head: .+$/),
        })
    }),
    SEEDED,
  )
})

test('nearly valid output gives a head or a clear error, the same for any split', () => {
  const token = fc.constantFrom(
    'Status: 200\n',
    'A: b\r\n',
    'HTTP/1.1 ',
    '100',
    ':',
    ' ',
    '\r',
    '\n',
    '\0',
    'x',
  )
  fc.assert(
    fc.property(fc.array(token), cuts, fc.nat(60), (tokens, at, maxBytes) => {
      const bytes = Buffer.from(tokens.join(''))
      const whole = parse([bytes], maxBytes)
      expect(parse(split(bytes, at), maxBytes)).toEqual(whole)
      expect('headers' in whole || whole.code === 'ERR_ASGI_CGI_HEAD').toBe(true)
    }),
    SEEDED,
  )
})
