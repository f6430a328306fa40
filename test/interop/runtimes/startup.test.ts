import { expect, onTestFinished, test } from 'vitest'
import { startRuntime } from './runtimes.js'

async function start(name, file) {
  const runtime = await startRuntime(name, file)
  onTestFinished(runtime.close)
  return runtime
}

test.for(['bun', 'deno', 'workerd'])(
  'on %s a failed start-up is logged, and hangs no request',
  async (name) => {
    const { url, program } = await start(name, 'failing.ts')
    const status = async () => (await fetch(`${url}/text`)).status
    expect(await Promise.all([status(), status(), status()])).toEqual([500, 500, 500])
    expect(await status()).toBe(500)
    await program.until(/no database/)
  },
)

test('on workerd start-up outlives the client that began it', async () => {
  const { url } = await start('workerd', 'module.ts')
  await fetch(`${url}/host`, { signal: AbortSignal.timeout(100) }).catch(() => {})
  expect((await (await fetch(`${url}/host`)).json()).state).toEqual({ startups: 1 })
})
