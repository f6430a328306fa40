import { lstat, realpath, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { decodePath } from '../../../environ/encoding.js'
import { knownMediaType } from '../../../files/file-headers.js'
import { unlessMissing } from '../../../files/find-file.js'
import type { LinkRule } from '../../../files/links.js'
import {
  logBrokenLink,
  logRefusal,
  logRefusedEncoding,
  logRefusedSpelling,
  NO_REGULAR_FILE,
} from '../../../files/refusals.js'
import { codeOf } from '../../../protocol/errors.js'
import type { PlainFile, Script } from '../script-lookup.js'

/** `source` is a file that may hold a script's text, so that it is neither run nor served. */
export type FileKind = 'script' | 'source' | 'file'

export interface Tree {
  root: string
  links: LinkRule
  classify(file: string, mode: number): FileKind | Promise<FileKind>
}

/** A folder, by its path from the root as text, with no last slash. */
export interface Folder {
  kind: 'folder'
  name: string
}

// Routes above us match neither an empty segment, a dot nor an escaped slash, so those must not reach a script that
// a route guards. Names that begin with a dot are private. On Windows a colon names a stream of a file.
const UNREACHABLE = /^$|^\.(?!well-known$)|[/\\]/
const isReachable = (segment: string): boolean =>
  !UNREACHABLE.test(segment) && !(process.platform === 'win32' && segment.includes(':'))

const ASSET = /^(?:image\/|font\/|text\/(?:css|javascript)$)/

/** A script by its extension. `a.php.bak` and `a.php~` are what editors leave behind, but `messages.pl.js` is not. */
export function kindByName(file: string, extensions: readonly string[]): FileKind {
  const name = basename(file).toLowerCase()
  if (extensions.some((extension) => name.endsWith(extension))) return 'script'
  const parts: string[] = name.match(/\.[a-z0-9]+/g) ?? []
  const hasExtension = extensions.some((extension) => parts.includes(extension))
  return hasExtension && !ASSET.test(knownMediaType(name) ?? '') ? 'source' : 'file'
}

/** What an encoded path names. The first script along it counts, and the rest is PATH_INFO. */
export async function walk(tree: Tree, path: string): Promise<Script | PlainFile | Folder | undefined> {
  let name = ''
  let rest = path
  while (rest.length > 1) {
    const end = rest.indexOf('/', 1)
    const segment = decodePath(rest.slice(1, end < 0 ? undefined : end))
    if (!isReachable(segment)) {
      await logRefusedSpelling(tree.root, path.slice(1).split('/').map(decodePath))
      return undefined
    }
    name += `/${segment}`
    rest = end < 0 ? '' : rest.slice(end)
    const kind = await inspect(tree, name)
    if (kind === 'script') return { kind, file: join(tree.root, name), name, rest }
    if (!kind && segment.includes('\ufffd'))
      await logRefusedEncoding(tree.root, path.slice(0, path.length - rest.length))
    if (kind !== 'folder') return kind && rest === '' ? { kind, path } : undefined
  }
  return { kind: 'folder', name }
}

/** What an entry is, in a folder that has been walked to. Nothing if it is missing, or refused, which is logged. */
export async function inspect(tree: Tree, name: string): Promise<'script' | 'file' | 'folder' | undefined> {
  const file = join(tree.root, name)
  const refuse = (why: string): undefined => void logRefusal(file, why)
  let isLink = false
  try {
    let target = file
    let stats = await lstat(file)
    isLink = stats.isSymbolicLink()
    if (isLink) {
      target = await realpath(file)
      if (!(await tree.links.allows(target))) return refuse(tree.links.refusal(target))
      stats = await stat(target)
    }
    if (stats.isDirectory()) return 'folder'
    if (!stats.isFile()) return refuse(NO_REGULAR_FILE)
    const kind = await tree.classify(file, stats.mode)
    if (kind === 'source') return refuse('by its name it is a copy of a script. If it is none, rename it')
    if (kind === 'script' || target === file || (await tree.classify(target, stats.mode)) === 'file')
      return kind
    return refuse(
      "it is a link to a script, whose source is never served. To run it, give the link a script's name",
    )
  } catch (error) {
    if (codeOf(error) === 'EACCES') return refuse('this user may not enter a folder on the way to it')
    if (isLink) await logBrokenLink(file)
    return unlessMissing(error)
  }
}
