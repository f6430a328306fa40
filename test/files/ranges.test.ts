import { staticFiles, validate } from 'asgi-bridge'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { clientFor } from '../testing/client.js'
import { folderWith, multipartParts, patterned } from './folder.js'

const MAX_SIZE = 40

/**
 * RFC 9110, 14.1.1 and 14.1.2, byte by byte: for each satisfiable range, the positions that it selects. Gives
 * `undefined` if the header is no valid byte range set.
 */
function plainReading(header, size) {
  const [, unit, set] = header.match(/^([^=]*)=(.*)$/) ?? []
  const specs = set
    ?.split(',')
    .map((spec) => spec.trim())
    .filter(Boolean)
  if (unit?.toLowerCase() !== 'bytes' || specs.length === 0) return undefined
  const all = Array.from({ length: size }, (_, position) => position)
  const selections = []
  for (const spec of specs) {
    if (!/^(\d+-\d*|-\d+)$/.test(spec)) return undefined
    const [first, last] = spec.split('-').map((digits) => (digits === '' ? undefined : BigInt(digits)))
    if (last < first) return undefined
    if (first === undefined) selections.push(all.filter((position) => size - position <= last))
    else selections.push(all.filter((position) => position >= first && !(position > last)))
  }
  return selections.filter((positions) => positions.length > 0)
}

const position = fc.oneof(
  { weight: 12, arbitrary: fc.nat(MAX_SIZE + 3).map(String) },
  fc.constantFrom('007', '9007199254740992', '9007199254740993', '9'.repeat(400)),
)
const spec = fc.oneof(
  {
    weight: 10,
    arbitrary: fc.tuple(fc.nat(MAX_SIZE), fc.nat(4)).map(([first, more]) => `${first}-${first + more}`),
  },
  { weight: 2, arbitrary: fc.tuple(position, position).map((ends) => ends.join('-')) },
  { weight: 2, arbitrary: position.map((first) => `${first}-`) },
  { weight: 2, arbitrary: position.map((length) => `-${length}`) },
  fc.constantFrom('', '', '-', '5', '1-2-3', '1 -2', '+1-2', '1.5-2', '0x1-2', '1e1-', '--1'),
)
const header = fc.oneof(
  {
    weight: 20,
    arbitrary: fc
      .tuple(
        fc.constantFrom('bytes', 'bytes', 'BYTES'),
        fc.array(spec, { maxLength: 5 }),
        fc.constantFrom(',', ', ', ' ,\t'),
      )
      .map(([unit, specs, comma]) => `${unit}=${specs.join(comma)}`),
  },
  fc.constantFrom('items=0-1', 'bytes 0-1', 'bytes =0-1', '0-1'),
  fc.string().map((text) => `bytes=${text}`),
)

test.each([{}, { extensions: [] }])(
  'any Range on any size is answered as RFC 9110 reads (%j)',
  async (options) => {
    const content = patterned(MAX_SIZE)
    const files = Array.from({ length: MAX_SIZE + 1 }, (_, size) => [size, content.subarray(0, size)])
    const client = await clientFor(validate(staticFiles(folderWith(Object.fromEntries(files)))), options)
    const outcomes = new Set()

    const property = fc.asyncProperty(header, fc.nat(MAX_SIZE), async (range, size) => {
      const response = await client.fetch(`/${size}`, { headers: { range } })
      const { status } = response
      const headers = Object.fromEntries(response.headers)
      const bytes = Buffer.from(await response.arrayBuffer())
      const wanted = plainReading(range, size)
      outcomes.add(`${status} ${'content-range' in headers}`)
      expect(headers['content-length']).toBe(String(bytes.length))
      // 14.2 lets a server ignore an invalid header, and any on an empty file.
      if (!wanted || size === 0) return void expect([status, bytes]).toEqual([200, content.subarray(0, size)])
      if (wanted.length === 0)
        return void expect([status, headers['content-range']]).toEqual([416, `bytes */${size}`])

      expect(status).toBe(206)
      const single = headers['content-range']
      const parts = single ? [{ range: single, body: bytes }] : multipartParts(headers['content-type'], bytes)
      expect(parts.length > 1).toBe(!single)
      const sent = parts.flatMap((part) => {
        const [first, last, total] = part.range
          .match(/^bytes (\d+)-(\d+)\/(\d+)$/)
          .slice(1)
          .map(Number)
        expect([total, part.body]).toEqual([size, content.subarray(first, last + 1)])
        return Array.from(part.body, (_, i) => first + i)
      })
      // Each wanted byte comes once; in the order asked for, unless ranges overlap and so may be joined.
      const distinct = [...new Set(wanted.flat())]
      if (distinct.length === wanted.flat().length) expect(sent).toEqual(distinct)
      else expect(sent.toSorted()).toEqual(distinct.toSorted())
    })
    await fc.assert(property, { seed: 9110, numRuns: 600 })
    expect([...outcomes].sort()).toEqual(['200 false', '206 false', '206 true', '416 true'])
  },
)
