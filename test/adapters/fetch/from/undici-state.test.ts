import { describe, expect, test } from 'vitest'
import { defineIncomingRequest } from '../../../../src/adapters/fetch/from/node/incoming-request.js'
import { defineLazyRequest } from '../../../../src/adapters/fetch/from/node/lazy-request.js'
import {
  copiesFollowOwnSignal,
  findBodyTaker,
  passesForReal,
} from '../../../../src/adapters/fetch/from/node/undici-state.js'

const classes = { Request, Response, Headers }
const keyOf = (owner, description) =>
  Object.getOwnPropertySymbols(owner).find((key) => key.description === description)
const trialOfLazy = (own) => passesForReal(own.Request, defineLazyRequest(own, defineIncomingRequest(own)))

describe('on this Node', () => {
  test('a body in memory is taken without its stream', async () => {
    const taker = await findBodyTaker(classes)
    const response = Response.json('é')
    await Promise.resolve()
    expect([Buffer.from(taker.take(response)).toString(), response.bodyUsed]).toEqual(['"é"', true])
  })

  test('a lazy request is the default exactly if a Request has no private fields', () => {
    expect(trialOfLazy(classes)).toBe(keyOf(new Request('http://a/'), 'state') !== undefined)
  })

  test("a copy follows a request's own signal", () => {
    expect(copiesFollowOwnSignal(Request)).toBe(true)
  })
})

describe('a trial fails, and does not throw, where', () => {
  /** A Response class whose streams have been changed. */
  const responsesWith = (change) => ({
    Response: class extends Response {
      constructor(...args) {
        super(...args)
        if (this.body) change(this.body, keyOf(this.body, 'kState'))
      }
    },
  })

  test.for([
    [
      'the mark of a read stream is out of reach',
      (stream, key) => Object.defineProperty(stream[key], 'disturbed', { get: () => false, set() {} }),
    ],
    [
      'a reader is kept elsewhere',
      (stream, key) => Object.defineProperty(stream[key], 'reader', { get: () => undefined, set() {} }),
    ],
  ])('%s', async ([, change]) => {
    expect(await findBodyTaker(responsesWith(change))).toBeUndefined()
  })

  test('a stream hides its state', async () => {
    class Opaque extends Response {
      get body() {
        return {}
      }
    }
    expect(await findBodyTaker({ Response: Opaque })).toBeUndefined()
  })

  test('a Request checks its argument by a private field', () => {
    class Branded extends Request {
      #brand
      constructor(input, init) {
        if (typeof input === 'object' && !(#brand in input)) throw new TypeError('No Request')
        super(input, init)
      }
    }
    expect(trialOfLazy({ ...classes, Request: Branded })).toBe(false)
  })

  test('a copy does not listen to the signal of its original', () => {
    class Detached extends Request {
      constructor(input) {
        super(input, { signal: null })
      }
    }
    expect(copiesFollowOwnSignal(Detached)).toBe(false)
  })
})
