// The fetch suites once more, with the globals replaced.
import { useLightFetch } from 'asgi-bridge'
import { describe } from 'vitest'
import { SUITES } from './suites.js'

useLightFetch()

for (const [name, load] of Object.entries(SUITES)) describe(name, async () => void (await load()))
