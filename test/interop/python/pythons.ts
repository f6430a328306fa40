import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fromPython } from 'asgi-bridge'
import { temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'

const folder = execFileSync('.ci/install-python', { encoding: 'utf8' }).trim()

/** Two bare interpreters, and one with the frameworks and their usual servers. */
export const [OLDEST, NEWEST, WITH_FRAMEWORKS] = ['oldest', 'newest', 'apps'].map((name) =>
  join(folder, name, 'bin/python'),
)
export const APPS = join(import.meta.dirname, 'apps')
export const ENV = { PYTHONDONTWRITEBYTECODE: '1' }

/** `fromPython` for a target among the test apps. `lines` collects what it prints. */
export function pythonApp(target, options = {}) {
  const lines = []
  const onStderr = (line) => lines.push(line)
  const app = fromPython(target, {
    python: OLDEST,
    cwd: APPS,
    onStderr,
    ...options,
    env: { ...ENV, ...options.env },
  })
  return { app, lines }
}

/** Serves a target for the length of the test. */
export async function servedPython(target, options, serveOptions) {
  const { app, lines } = pythonApp(target, options)
  const server = await served(app, serveOptions)
  const text = async (path, init) => (await fetch(server.url + path, init)).text()
  const status = async (path, init) => {
    const response = await fetch(server.url + path, init)
    await response.arrayBuffer()
    return response.status
  }
  return { ...server, lines, text, status, json: async (path, init) => JSON.parse(await text(path, init)) }
}

/** A folder with these files, for the length of the test. */
export function project(files) {
  const root = temporaryFolder()
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), content)
  }
  return root
}

/** The source of a WSGI app that answers with a Python expression. */
export const wsgiSource = (expression = "'ok'", name = 'application') => `
import os, sys
def ${name}(environ, start_response):
    start_response('200 OK', [('Content-Type', 'text/plain')])
    return [str(${expression}).encode()]
`

/** An orphan that nobody has reaped yet counts as ended. */
export function isRunning(pid) {
  try {
    return existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}
