import { mkdirSync, truncateSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { findPython, launchPhpFpm, launchServer, scratchPath } from '../processes.mjs'

export const MEBIBYTE = 2 ** 20
export const mebibytes = (bytes) => `${(bytes / MEBIBYTE).toFixed(1)} MiB`

const start = (adapters, env, flags = []) =>
  launchServer(
    undefined,
    [process.execPath, '--expose-gc', ...flags, join(import.meta.dirname, 'server.mjs'), ...adapters],
    env,
  )

/** Starts what stands behind the adapters, and gives a function that starts a server with the named ones. */
export async function prepare() {
  for (const folder of ['files', 'spool']) mkdirSync(scratchPath(folder))
  for (const size of [100 * MEBIBYTE, 1024 * MEBIBYTE]) truncateSync(scratchPath(`files/${size}`, ''), size)
  scratchPath('files/small', 'x'.repeat(100_000))
  const shared = {
    FILES: scratchPath('files'),
    PEAK_FILE: scratchPath('peak'),
    TMPDIR: scratchPath('spool'),
    PHP_FPM: `127.0.0.1:${(await launchPhpFpm()).port}`,
    PYTHON: findPython(),
    UPSTREAM: `http://127.0.0.1:${(await start(['native'], {})).port}/native`,
  }
  return (adapters, { env, flags } = {}) => start(adapters, { ...shared, ...env }, flags)
}

/** Sends a request, and gives the response as a stream. `write` gets the request to send its body and end it. */
export function ask(port, options, write = (req) => req.end()) {
  return new Promise((resolve, reject) => {
    const req = request({ host: '127.0.0.1', port, agent: false, ...options }, resolve).on('error', reject)
    Promise.resolve(write(req)).catch(reject)
  })
}

/** What the Python process behind an adapter holds. */
export async function heldByPython(port, adapter) {
  return JSON.parse((await (await ask(port, { path: `/${adapter}/held` })).toArray()).join(''))
}

/** Prints a result. A failed one fails the run. */
export function report(holds, line) {
  console.log(`${holds ? 'ok    ' : 'FAILED'} ${line}`)
  if (!holds) process.exitCode = 1
}
