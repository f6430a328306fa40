import fc from 'fast-check'
import { expect, test } from 'vitest'
import { PARSERS } from './parsers.js'

test.each(Object.keys(PARSERS))('%s keep their property, whether valid or damaged', async (name) => {
  const details = await fc.check(PARSERS[name], { seed: 3875, numRuns: 1500 })
  expect([fc.defaultReportMessage(details), details.errorInstance]).toEqual([undefined, null])
})
