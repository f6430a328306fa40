import { execFileSync } from 'node:child_process'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { expect, test } from 'vitest'

const routerFrom = (entry, host) => `
import { consumer, router, toFetchModule, websocket } from '${entry}'
export default ${host}(router([websocket('/ws/:room', consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(message)
}))]))`

async function bundle(contents, options) {
  const stdin = { contents, resolveDir: process.cwd() }
  const result = await build({ stdin, bundle: true, format: 'esm', minify: true, write: false, ...options })
  return result.outputFiles[0].text
}

const inNode = (source) =>
  JSON.parse(execFileSync(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', source]))

test('all of asgi-bridge/web bundles for a browser', async () => {
  expect(await bundle("export * from 'asgi-bridge/web'", { platform: 'browser' })).not.toMatch(/["']node:/)
})

test.for([
  ['alone', '', 12_000],
  ['in toFetchModule', 'toFetchModule', 22_000],
])('a router with one consumer stays small, %s', async ([, host, limit], { annotate }) => {
  const { length } = gzipSync(await bundle(routerFrom('asgi-bridge/web', host), { platform: 'browser' }))
  await annotate(`${length} bytes, minified and gzipped`)
  expect(length).toBeLessThan(limit)
})

test('the main entry bundles for workerd, and leaves out what the app does not use', async () => {
  const options = { platform: 'node', conditions: ['workerd', 'worker'] }
  const text = await bundle(routerFrom('asgi-bridge', 'toFetchModule'), options)
  expect(text).not.toMatch(/node:|child_process|Sec-WebSocket-Accept/)
})

test('neither importing nor serving changes a global', () => {
  const changed = inNode(`
    const names = ['Request', 'Response', 'Headers', 'fetch', 'ReadableStream', 'AbortSignal']
    const snapshot = () => names.flatMap((name) => [globalThis[name], globalThis[name][Symbol.hasInstance],
      Reflect.ownKeys(globalThis[name].prototype ?? {}).length])
    const before = snapshot()
    const { fromFetch, toFetch } = await import('./src/index.ts')
    await toFetch(fromFetch(() => new Response('ok')))(new Request('http://a/'))
    console.log(JSON.stringify(snapshot().filter((value, i) => value !== before[i])))`)
  expect(changed).toEqual([])
})

test("importing and wrapping do not load the runtime's fetch", () => {
  const touched = inNode(`
    let touched = false
    Object.defineProperty(globalThis, 'Request', { get() { touched = true } })
    const { fromFetch, toFetchModule } = await import('./src/web.ts')
    toFetchModule(fromFetch(() => {}))
    console.log(JSON.stringify(touched))`)
  expect(touched).toBe(false)
})
