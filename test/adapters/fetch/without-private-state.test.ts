// The fetch suites once more, as on a Node whose private state has changed so that every trial of it fails.
import { describe, vi } from 'vitest'
import { SUITES } from './suites.js'

vi.mock('../../../src/adapters/fetch/from/node/undici-state.js', () => ({
  stateKeys: () => [],
  passesForReal: () => false,
  copiesFollowOwnSignal: () => false,
  findBodyTaker: async () => undefined,
}))

for (const [name, load] of Object.entries(SUITES).filter(([name]) => name.startsWith('from/')))
  describe(name, async () => void (await load()))
