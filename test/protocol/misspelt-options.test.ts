import { consumer, createBroadcast, fromProxy, toNode } from 'asgi-bridge'
import { testClient } from 'asgi-bridge/testing'
import { expect, test } from 'vitest'
import { capturedWarnings } from '../support/warnings.js'

test.each([
  ['consumer', 'origins', () => consumer(() => {}, { origin: 'same-origin' })],
  ['createBroadcast', 'maxQueuedBytes', () => createBroadcast({ maxQueueBytes: 1 })],
  ['fromProxy', 'changeOrigin', () => fromProxy({ target: 'http://localhost', changeorigin: true })],
  ['toNode', 'fallthrough', () => toNode(async () => {}, { fallThrough: true })],
  ['testClient', 'timeout', async () => (await testClient(async () => {}, { timeOut: 1 })).close()],
])('%s warns of a misspelt %s', async (caller, meant, call) => {
  const warnings = capturedWarnings()
  await call()
  expect(warnings).toEqual([expect.stringMatching(`^${caller}\\(\\).*Did you mean "${meant}"`)])
})
