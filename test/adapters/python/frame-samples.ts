import fc from 'fast-check'
import { FrameDecoder, FrameWriter, Kind } from '../../../src/adapters/python/frames.js'
import { nextTurn } from '../../../src/protocol/promises.js'

const payload = fc.oneof(
  fc.uint8Array({ maxLength: 40 }),
  fc.string({ unit: 'grapheme' }),
  // Around the sizes at which the writer stops copying and starts a new slab.
  fc
    .tuple(fc.constantFrom('x', 'é', '€'), fc.constantFrom(8191, 8192, 8193, 70_000))
    .map(([a, n]) => a.repeat(n)),
)
export const frameLists = fc.array(
  fc.tuple(fc.constantFrom(...Object.values(Kind)), fc.integer({ min: 0, max: 2 ** 32 - 1 }), payload),
  { maxLength: 8 },
)
/** Bytes of which many are small, so that some of them are frames. */
export const noise = fc
  .array(fc.oneof({ arbitrary: fc.constant(0), weight: 6 }, fc.nat(15), fc.nat(255)), {
    maxLength: 60,
    size: 'max',
  })
  .chain((bytes) => fc.nat(15).map((kind) => Buffer.from([kind, ...bytes])))
export const pieceSizes = fc.array(fc.oneof(fc.nat(12), fc.nat(20_000)), { maxLength: 40, size: 'max' })

export function divide(bytes, sizes) {
  let start = 0
  const pieces = sizes.map((size) => {
    start += size
    return bytes.subarray(start - size, start)
  })
  return [...pieces, bytes.subarray(start)]
}

export async function encodeFrames(frames) {
  const written = []
  const writer = new FrameWriter((bytes) => written.push(bytes))
  for (const frame of frames) writer.write(...frame)
  await nextTurn()
  return Buffer.concat(written)
}

export const shown = ([kind, call, data]) => [kind, call, Buffer.from(data).toString('hex')]

/** The frames in these pieces, and whether the decoder has refused what follows them. */
export function decodeFrames(pieces) {
  const frames = []
  const decoder = new FrameDecoder((...frame) => frames.push(shown(frame)))
  try {
    for (const piece of pieces) decoder.write(piece)
    return { frames, refused: false }
  } catch (error) {
    if (!/^No frame has/.test(error.message)) throw error
    return { frames, refused: true }
  }
}
