import { describe } from 'vitest'
import { takeDirectPath } from './paths.js'

takeDirectPath()

describe.each(['from-node', 'from-node-failures', 'differential', 'frameworks', 'bare-app'])(
  'on the direct path: %s',
  async (name) => {
    await import(`./${name}.test.ts`)
  },
)
