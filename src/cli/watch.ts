import { existsSync, type FSWatcher, readdirSync, watch } from 'node:fs'
import { dirname, join, resolve, sep } from 'node:path'
import { codeOf } from '../protocol/errors.js'
import { ignore } from '../protocol/promises.js'
import type { Log } from './log.js'

const SKIPPED = /^(?:\.|(?:node_modules|__pycache__|site-packages)$)/
// An editor or a compiler writes several times in a row.
const QUIET_MS = 100

/** The files that make up an app: its own, and those with such names. */
export interface Sources {
  file: string
  names: RegExp
}

export function nodeSources(file: string): Sources {
  return { file, names: /^[^.].*\.(?:[cm]?[jt]sx?|json)$/ }
}

export function pythonSources(target: string): Sources {
  return { file: resolve(target), names: /^[^.].*\.(?:py|wsgi|ini)$/ }
}

/**
 * Calls back when a source file below the working directory or the app's own changes, or the env file. Node's
 * recursive watch is no use, as on Linux it would walk all of `node_modules`.
 */
export function watchSources(
  { file, names }: Sources,
  envFiles: readonly string[],
  log: Log,
  onChange: () => void,
): void {
  const roots = [process.cwd(), ...(file.startsWith(process.cwd() + sep) ? [] : [dirname(file)])]
  const envPaths = envFiles.map((path) => resolve(path))
  let watchers: FSWatcher[] = []
  let known: Set<string> | undefined
  let changed = false
  let warned = false
  let timer: NodeJS.Timeout | undefined

  function add(folder: string, recursive: boolean, found: Set<string>): void {
    const onEvent = (event: string, name: string | null): void => {
      const relevant =
        name !== null && ((recursive && names.test(name)) || [...envPaths, file].includes(join(folder, name)))
      // A rename may be a folder that has come or gone.
      if (!relevant && event !== 'rename') return
      changed ||= relevant
      clearTimeout(timer)
      timer = setTimeout(scan, QUIET_MS)
    }
    // A Python virtual environment, under whatever name.
    if (!roots.includes(folder) && recursive && existsSync(join(folder, 'pyvenv.cfg'))) return
    try {
      watchers.push(watch(folder, onEvent).on('error', ignore))
      for (const entry of recursive ? readdirSync(folder, { withFileTypes: true }) : []) {
        if (names.test(entry.name)) found.add(join(folder, entry.name))
        if (entry.isDirectory() && !SKIPPED.test(entry.name)) add(join(folder, entry.name), true, found)
      }
    } catch (error) {
      if (warned || codeOf(error) === 'ENOENT') return
      warned = true
      log.warn(`Cannot watch ${folder} (${codeOf(error)}), so some changes will be missed.`)
    }
  }

  function scan(): void {
    const previous = watchers
    const found = new Set<string>()
    watchers = []
    for (const root of roots) add(root, true, found)
    for (const path of envPaths) add(dirname(path), false, found)
    for (const watcher of previous) watcher.close()
    // Files that came with a new folder had no watcher to announce them.
    if (changed || (known && known.size !== found.size)) onChange()
    changed = false
    known = found
  }

  scan()
}
