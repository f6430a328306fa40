import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { Kind } from '../../../src/adapters/python/frames.js'
import {
  decodeFrames,
  divide,
  encodeFrames,
  frameLists,
  noise,
  pieceSizes,
} from '../../adapters/python/frame-samples.js'
import { APPS, NEWEST, OLDEST } from './pythons.js'

const FRAMES = 'src/adapters/python/worker/frames.py'
const samples = (arbitrary, numRuns) => fc.sample(fc.tuple(arbitrary, pieceSizes), { seed: 3333, numRuns })

describe.each([OLDEST, NEWEST])("the worker's side of the framing, on %s", (python) => {
  /** For each case, the frames that Python has found as Python encodes them, or `null` for a refusal. */
  function refeed(cases) {
    const input = JSON.stringify(cases.map((pieces) => pieces.map((piece) => piece.toString('hex'))))
    return JSON.parse(execFileSync(python, [join(APPS, 'refeed.py'), FRAMES], { input, maxBuffer: 2 ** 28 }))
  }

  test('any split of valid bytes gives the frames, which it encodes to the same bytes', async () => {
    const cases = []
    for (const [frames, sizes] of samples(frameLists, 100))
      cases.push(divide(await encodeFrames(frames), sizes))
    expect(refeed(cases)).toEqual(cases.map((pieces) => Buffer.concat(pieces).toString('hex')))
  })

  test("random bytes are refused, or give frames, exactly as on the server's side", () => {
    const cases = samples(noise, 2000).map(([bytes, sizes]) => divide(bytes, sizes))
    const found = refeed(cases).map((hex) =>
      hex === null ? null : decodeFrames([Buffer.from(hex, 'hex')]).frames,
    )
    expect(found).toEqual(cases.map(decodeFrames).map(({ frames, refused }) => (refused ? null : frames)))
  })
})

test('both sides number the kinds alike', () => {
  const theirs = readFileSync(FRAMES, 'utf8')
  for (const [name, number] of Object.entries(Kind)) {
    expect(theirs).toContain(`\n${name.replace(/[A-Z]/g, '_$&').toUpperCase()} = ${number}\n`)
  }
})
