import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { checkOptions, nearest } from '../../src/protocol/options.js'
import { redirectWarnings, warn } from '../../src/protocol/warnings.js'

const TYPES = { root: 'checked', maxBodyBytes: 'checked', http2: 'boolean', index: ['string', 'boolean'] }

let lines
beforeEach(() => {
  lines = []
  redirectWarnings((message) => lines.push(message))
})
afterEach(() => redirectWarnings(undefined))

test.each([
  ['rot', 'root'],
  ['roto', 'root'],
  ['max_body_bytes', 'maxBodyBytes'],
  ['maxBodySize', undefined],
  ['maxBody', 'maxBodyBytes'],
  ['documentRoot', 'root'],
  ['HTTP2', 'http2'],
  ['colour', undefined],
])('the name nearest to %s is %s', (typed, meant) => {
  expect(nearest(typed, Object.keys(TYPES))).toBe(meant)
})

test('an unknown option is named once, with the nearest name or else all of them', () => {
  checkOptions('one', { indx: 'a', toString: 1 }, TYPES)
  checkOptions('one', { indx: 'b' }, TYPES)
  expect(lines).toEqual([
    'one() has no option "indx", and ignores it. Did you mean "index"?',
    'one() has no option "toString", and ignores it. Its options are root, maxBodyBytes, http2, index.',
  ])
})

test('a value of the wrong type is named, and so are options that are no object', () => {
  checkOptions('two', { http2: 'false', index: 1 }, TYPES)
  checkOptions('two', 3000, TYPES)
  expect(lines).toEqual([
    'two() expects http2 to be of type boolean, but got "false".',
    'two() expects index to be of type string or boolean, but got 1.',
    'two() takes its options as an object, and ignores 3000.',
  ])
})

test('usable and absent options get no warning', () => {
  checkOptions('three', { root: 1, http2: undefined, index: false, other: undefined }, TYPES)
  checkOptions('three', undefined, TYPES)
  expect(lines).toEqual([])
})

test('a warning goes to stderr unless it has been redirected', () => {
  const printed = vi.spyOn(console, 'error').mockImplementation(() => {})
  redirectWarnings(undefined)
  warn('100%s')
  expect(printed.mock.calls).toEqual([['asgi-bridge: %s', '100%s']])
  printed.mockRestore()
})
