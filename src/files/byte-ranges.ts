/** `count` bytes from `offset`. It is never empty. */
export interface ByteRange {
  offset: number
  count: number
}

const MAX_RANGES = 100
const RANGE_SPEC = /^[ \t]*(?:(\d+)-(\d*)|-(\d+))[ \t]*$/
const BLANK = /^[ \t]*$/

/**
 * The parts of a file that a `Range` header asks for (RFC 9110, 14.1); none if it cannot be satisfied. Gives
 * `undefined` where 14.2 lets a server ignore it: another unit, bad syntax, too many ranges or an empty file.
 */
export function parseRanges(header: string, size: number): ByteRange[] | undefined {
  if (size === 0 || header.slice(0, 6).toLowerCase() !== 'bytes=') return undefined
  const specs = header
    .slice(6)
    .split(',')
    .filter((spec) => !BLANK.test(spec))
  if (specs.length === 0 || specs.length > MAX_RANGES) return undefined
  let ranges: ByteRange[] = []
  for (const spec of specs) {
    const [matched, first, last, suffix] = RANGE_SPEC.exec(spec) ?? []
    if (!matched || (first && last && BigInt(last) < BigInt(first))) return undefined
    const offset = first ? Number(first) : Math.max(size - Number(suffix), 0)
    const end = last ? Math.min(Number(last) + 1, size) : size
    if (offset < end) ranges = withRange(ranges, { offset, count: end - offset })
  }
  return ranges
}

/** Ranges that overlap become one, so that no byte is sent twice. The rest keep their order (15.3.7.2). */
function withRange(ranges: ByteRange[], added: ByteRange): ByteRange[] {
  const endOf = (range: ByteRange): number => range.offset + range.count
  const overlaps = (range: ByteRange): boolean => range.offset < endOf(added) && added.offset < endOf(range)
  const index = ranges.findIndex(overlaps)
  if (index < 0) return [...ranges, added]
  const joined = [...ranges.filter(overlaps), added]
  const offset = Math.min(...joined.map((range) => range.offset))
  const count = Math.max(...joined.map(endOf)) - offset
  return ranges.filter((range) => !overlaps(range)).toSpliced(index, 0, { offset, count })
}
