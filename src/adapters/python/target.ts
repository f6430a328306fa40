import { statSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'

const PYTHON_FILE = /^(.+?\.(?:py|wsgi)(?=:|$)|.+\.ini(?=#|$))/s
const MODULE = /^([\p{L}_][\p{L}\p{N}_-]*(?:\.[\p{L}_][\p{L}\p{N}_-]*)*)(?::.*)?$/su
const JAVASCRIPT = ['.js', '.mjs', '.cjs', '.jsx', '.ts', '.mts', '.cts', '.tsx']

function entryAt(path: string): 'file' | 'folder' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file'
  } catch {
    return undefined
  }
}

/**
 * Whether the command should hand a target to `fromPython`: a `.py`, `.wsgi` or `.ini` file, a module that lies in
 * `cwd`, or a dotted name such as `shop.wsgi:application` that names no JavaScript.
 */
export function isPythonTarget(target: string, cwd = process.cwd()): boolean {
  if (PYTHON_FILE.test(target)) return true
  const [, name] = MODULE.exec(target) ?? []
  if (name === undefined) return false
  const path = resolve(cwd, name)
  if (['', ...JAVASCRIPT].some((ending) => entryAt(path + ending) === 'file')) return false
  if (JAVASCRIPT.some((ending) => name.endsWith(ending))) return false
  const module = resolve(cwd, ...name.split('.'))
  if (entryAt(`${module}.py`) || entryAt(join(module, '__init__.py'))) return true
  return name.includes('.') && entryAt(path) === undefined
}

/** The interpreter: the one given, or that of the active virtual environment, of one beside the app, or on PATH. */
export function findPython(
  given: string | undefined,
  target: string,
  cwd: string,
  env: NodeJS.ProcessEnv,
): string {
  const inside = (folder: string): string => resolve(cwd, folder, 'bin', 'python')
  if (given !== undefined) {
    // Links are not followed, as Python knows its virtual environment by the path that it was started with.
    const paths = [resolve(cwd, given), resolve(given)]
    const environment = paths.map(inside).find(entryAt)
    return environment ?? (given.includes('/') ? (paths.find(entryAt) ?? resolve(cwd, given)) : given)
  }
  if (env.VIRTUAL_ENV) return inside(env.VIRTUAL_ENV)
  const file = PYTHON_FILE.exec(target)?.[1]
  const folders = ['.', ...(file ? foldersOfProject(dirname(resolve(cwd, file))) : [])]
  const nearby = folders.flatMap((folder) => ['.venv', 'venv'].map((name) => inside(join(folder, name))))
  return nearby.find(entryAt) ?? 'python3'
}

/** A folder, and those above it up to the top of its project, which is the first that is no package and no `src`. */
function foldersOfProject(folder: string): string[] {
  const nested = basename(folder) === 'src' || entryAt(join(folder, '__init__.py'))
  return nested && dirname(folder) !== folder ? [folder, ...foldersOfProject(dirname(folder))] : [folder]
}

/** Where a program that is started by its bare name lies, for an error message. */
export function locate(program: string, env: NodeJS.ProcessEnv): string {
  if (program.includes('/')) return program
  const candidates = (env.PATH ?? '').split(':').map((folder) => resolve(folder, program))
  return candidates.find((path) => entryAt(path) === 'file') ?? program
}

export function isFolder(path: string): boolean {
  return entryAt(path) === 'folder'
}
