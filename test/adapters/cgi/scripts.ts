import { mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fromCgi } from 'asgi-bridge'
import { expect } from 'vitest'
import { request } from '../../support/clients.js'
import { temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'

export const HEAD = "printf 'Content-Type: text/plain\\n\\n'"
export const sh = (commands) => `#!/bin/sh\n${commands}\n`
export const PRINT_ENV = sh(`${HEAD}; env`)

/** A temporary folder with these files. Those that begin with `#!` are executable. */
export function folderWith(files) {
  const root = realpathSync(temporaryFolder())
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), text, { mode: String(text).startsWith('#!') ? 0o755 : 0o644 })
  }
  return root
}

/** Serves an app. `get` sends its path as it is. */
export async function site(app) {
  const server = await served(app)
  return { ...server, get: (path = '/', options = {}) => request(server.url, { path, ...options }) }
}

/** Serves one shell script. `written(name)` waits for a line that it writes to a file beside itself. */
export async function shellScript(commands, options = {}) {
  const root = folderWith({ 'run.cgi': sh(commands) })
  const written = async (name) => {
    const read = () => readFileSync(join(root, name), 'utf8')
    await expect.poll(read).toMatch(/\n$/)
    return read().trim()
  }
  return { root, written, ...(await site(fromCgi({ script: join(root, 'run.cgi'), ...options }))) }
}

export function variablesOf({ text }) {
  return Object.fromEntries([...text.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]))
}

/** The one error that has reached `onError`. */
export async function loggedError({ errors }) {
  await expect.poll(() => errors.length).toBe(1)
  return errors[0]
}

/** An orphan that has ended stays a zombie for as long as no init process collects it. */
export function isRunning(pid) {
  try {
    process.kill(Number(pid), 0)
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}
