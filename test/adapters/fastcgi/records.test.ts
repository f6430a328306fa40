import fc from 'fast-check'
import { expect, test } from 'vitest'
import { RecordParser, requestRecords } from '../../../src/adapters/fastcgi/records.js'
import { cuts, split } from '../gateway/splits.js'
import { end, readParams, readRecords, record } from './responder.js'

const SEEDED = { seed: 9000, numRuns: 300 }

/** The bytes of each type of record, or the error. */
function parse(chunks) {
  const parser = new RecordParser()
  parser.nextRequest()
  const streams = {}
  try {
    for (const chunk of chunks) {
      for (const { type, content } of parser.push(chunk))
        if (content.length > 0) streams[type] = (streams[type] ?? '') + content.toString('hex')
    }
    return streams
  } catch ({ message }) {
    return { ...streams, message }
  }
}

const output = fc.array(
  fc.tuple(fc.constantFrom(6, 7), fc.uint8Array({ maxLength: 600, size: 'max' }), fc.nat(255)),
)
const encode = (records) => Buffer.concat([...records.map((parts) => record(...parts)), end(2)])

test('any split of valid records gives the same streams', () => {
  fc.assert(
    fc.property(output, cuts, (records, at) => {
      const sent = (wanted) =>
        Buffer.concat(records.filter(([type]) => type === wanted).map(([, bytes]) => bytes))
      const [stdout, stderr] = [6, 7].map((type) => sent(type).toString('hex') || undefined)
      expect(parse(split(encode(records), at))).toEqual({ 3: '0000000002000000', 6: stdout, 7: stderr })
    }),
    SEEDED,
  )
})

test('random bytes give a clear error', () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 8 }), cuts, (bytes, at) => {
      expect(parse(split(Buffer.from(bytes), at)).message).toMatch(/in place of a FastCGI record/)
    }),
    SEEDED,
  )
})

test('records with one byte changed give the same result for any split', () => {
  fc.assert(
    fc.property(output, cuts, fc.nat(7), fc.nat(255), (records, at, index, byte) => {
      const bytes = encode(records).fill(byte, index, index + 1)
      const whole = parse([bytes])
      expect(parse(split(bytes, at))).toEqual(whole)
      expect(whole.message ?? 'a FastCGI record').toMatch(/a FastCGI record/)
    }),
    SEEDED,
  )
})

test('no variable spans two records, whatever the sizes', () => {
  const size = fc.oneof(fc.integer({ min: 125, max: 130 }), fc.nat(65_000))
  fc.assert(
    fc.property(fc.array(size), (sizes) => {
      const variables = Object.fromEntries(sizes.map((length, i) => [`V${i}`, '\xe9'.repeat(length)]))
      const { records, rest } = readRecords(
        Buffer.from(requestRecords({ id: 1, variables, hasBody: false, keep: false }), 'latin1'),
      )
      expect([readParams(records), rest.length]).toEqual([variables, 0])
    }),
    { ...SEEDED, numRuns: 100 },
  )
})

test('a variable too large for one record goes on in the next', () => {
  const variables = { A: 'a', LARGE: '0123456789'.repeat(15_000), Z: 'z' }
  const { records } = readRecords(
    Buffer.from(requestRecords({ id: 258, variables, hasBody: true, keep: true }), 'latin1'),
  )
  const [begin, ...params] = records
  const content = Buffer.concat(params.map((each) => each.content))
  expect([[...begin.content], readParams([{ type: 4, content }])]).toEqual([
    [0, 1, 1, 0, 0, 0, 0, 0],
    variables,
  ])
  expect(params.map(({ id, type }) => [id, type])).toEqual(Array(6).fill([258, 4]))
})
