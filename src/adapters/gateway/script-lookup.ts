import { lstat, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { decodePath } from '../../environ/encoding.js'
import { resolveWithin } from '../../files/local-paths.js'
import { codeOf } from '../../protocol/errors.js'

/** A script to run, and how it divides the path below the mount. */
export interface Script {
  kind: 'script'
  file: string
  /** What it adds to SCRIPT_NAME, as text. */
  name: string
  /** PATH_INFO, still encoded. */
  rest: string
}

/** What a path names: a script, a file that is none, or a folder whose URL lacks its last slash. */
export type Found = Script | { kind: 'file' } | { kind: 'folder' } | undefined

/** Finds what the path below the mount, still encoded, names. */
export type Lookup = (path: string) => Found | Promise<Found>

export interface Folder {
  root: string
  /** The names that stand for their folder, in order. */
  indexes: readonly string[]
  /** A script's path below `root`, for requests that name nothing else. */
  frontController?: string | undefined
  /** `source` is a file that may hold a script's text, so that it is neither run nor served. */
  classify(file: string, mode: number): FileKind | Promise<FileKind>
}

export type FileKind = 'script' | 'source' | 'file'

interface Entry {
  file: string
  /** Where a symlink leads. */
  target: string
  mode: number
  isFolder: boolean
}

// Routes above us match neither an empty segment, a dot nor an escaped slash, so those must not reach a script that
// a route guards. Names that begin with a dot are private.
const UNREACHABLE = /^$|^\.(?!well-known$)|[/\\]/
const MISSING = new Set(['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES'])

/** A script by its extension. `a.php.bak` and `a.php~` are what editors leave behind. */
export function kindByName(file: string, extensions: readonly string[]): FileKind {
  const name = basename(file).toLowerCase()
  if (extensions.some((extension) => name.endsWith(extension))) return 'script'
  const parts: string[] = name.match(/\.[a-z0-9]+/g) ?? []
  return extensions.some((extension) => parts.includes(extension)) ? 'source' : 'file'
}

/** One script answers every path. */
export function oneScript(file: string): Lookup {
  return (rest) => ({ kind: 'script', file, name: '', rest })
}

/** The first file along the path is the script, and the rest is PATH_INFO. Nothing outside the root is found. */
export function scriptsIn(folder: Folder): Lookup {
  const front = folder.frontController
  if (front === undefined) return (path) => walk(folder, path)
  return async (path) => {
    const found = path.length > 1 ? await walk(folder, path) : undefined
    if (found) return found
    const script = await walk(folder, front.split('/').map(encodeURIComponent).join('/'))
    return script?.kind === 'script' ? { ...script, rest: path === '/' ? '' : path } : undefined
  }
}

async function walk(folder: Folder, path: string): Promise<Found> {
  let name = ''
  let rest = path
  while (rest.length > 1) {
    const end = rest.indexOf('/', 1)
    const segment = decodePath(rest.slice(1, end < 0 ? undefined : end))
    if (UNREACHABLE.test(segment)) return undefined
    name += `/${segment}`
    rest = end < 0 ? '' : rest.slice(end)
    const entry = await inspect(folder.root, name)
    if (!entry) return undefined
    if (entry.isFolder) continue
    const kind = await classify(folder, entry)
    if (kind === 'script') return { kind, file: entry.file, name, rest }
    return kind === 'file' && rest === '' ? { kind } : undefined
  }
  for (const index of folder.indexes) {
    const entry = await inspect(folder.root, `${name}/${index}`)
    if (!entry || entry.isFolder || (await classify(folder, entry)) !== 'script') continue
    if (name !== '' && rest === '') return { kind: 'folder' }
    return { kind: 'script', file: entry.file, name: `${name}/${index}`, rest: '' }
  }
  return undefined
}

/** A link to a script is no plain file, whatever it is called. */
async function classify(folder: Folder, { file, target, mode }: Entry): Promise<FileKind> {
  const kind = await folder.classify(file, mode)
  if (kind !== 'file' || target === file) return kind
  return (await folder.classify(target, mode)) === 'file' ? 'file' : 'source'
}

/** A folder or regular file, unless its last segment is a symlink that leaves the root. */
async function inspect(root: string, name: string): Promise<Entry | undefined> {
  const file = join(root, name)
  try {
    let target = file
    let stats = await lstat(file)
    if (stats.isSymbolicLink()) {
      const real = await resolveWithin(root, file)
      if (real === undefined) return undefined
      target = real
      stats = await stat(target)
    }
    const isFolder = stats.isDirectory()
    return isFolder || stats.isFile() ? { file, target, mode: stats.mode, isFolder } : undefined
  } catch (error) {
    if (MISSING.has(codeOf(error) ?? '')) return undefined
    throw error
  }
}
