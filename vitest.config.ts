import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const source = (file) => fileURLToPath(new URL(`src/${file}`, import.meta.url))

export default defineConfig({
  resolve: {
    alias: {
      'asgi-bridge/testing': source('testing/index.ts'),
      'asgi-bridge/web': source('web.ts'),
      'asgi-bridge': source('index.ts'),
    },
  },
  test: {
    // Generous, as no test is about time and a busy machine must not fail one.
    testTimeout: 30_000,
    // Most tests wait on sockets and processes, so they gain from a second worker even on two cores.
    maxWorkers: '100%',
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 20 } },
    projects: [
      {
        extends: true,
        test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: ['test/interop/**'] },
      },
      {
        extends: true,
        test: {
          name: 'interop',
          include: ['test/interop/**/*.test.ts'],
          exclude: ['**/node_modules/**'],
          // Some of these rebuild dist/, and others run it.
          fileParallelism: false,
          testTimeout: 180_000,
          hookTimeout: 300_000,
        },
      },
    ],
  },
})
