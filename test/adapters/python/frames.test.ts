import fc from 'fast-check'
import { expect, test } from 'vitest'
import { decodeFrames, divide, encodeFrames, frameLists, noise, pieceSizes, shown } from './frame-samples.js'

const SEEDED = { seed: 3333, numRuns: 200 }

test('frames come out as they went in, however their bytes are split', () =>
  fc.assert(
    fc.asyncProperty(frameLists, pieceSizes, async (frames, sizes) => {
      const pieces = divide(await encodeFrames(frames), sizes)
      expect(decodeFrames(pieces)).toEqual({ frames: frames.map(shown), refused: false })
    }),
    SEEDED,
  ))

test('random bytes give the same frames and the same refusal, however they are split', () => {
  const outcomes = new Set()
  fc.assert(
    fc.property(noise, pieceSizes, (bytes, sizes) => {
      const whole = decodeFrames([bytes])
      outcomes.add(`${whole.frames.length > 0} ${whole.refused}`)
      expect(decodeFrames(divide(bytes, sizes))).toEqual(whole)
    }),
    { ...SEEDED, numRuns: 2000 },
  )
  expect(outcomes.size).toBe(4)
})

test('a length past the limit is refused before its bytes are gathered', () => {
  expect(decodeFrames([Buffer.from('0200000001ffffffff', 'hex')])).toEqual({ frames: [], refused: true })
})
