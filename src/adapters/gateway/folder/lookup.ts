import { join } from 'node:path'
import { decodePath, encodePath } from '../../../environ/encoding.js'
import { hasParentSegment } from '../../../environ/paths.js'
import { linkRule } from '../../../files/links.js'
import { logRefusal } from '../../../files/refusals.js'
import { indexPageOf } from '../../../files/static-files.js'
import { show } from '../../../protocol/errors.js'
import { headerTokens } from '../../../protocol/headers.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { warn } from '../../../protocol/warnings.js'
import type { Found, Lookup, PlainFile, Script } from '../script-lookup.js'
import type { FolderOptions } from './options.js'
import { rewritten } from './rewrite.js'
import { inspect, type Tree, walk } from './walk.js'

/** What an adapter knows of its folder. */
export interface ScriptFolder extends Omit<Tree, 'links'> {
  caller: string
  /** `index` with one of these stands for its folder, in this order. */
  extensions: readonly string[]
  /** The front controller's path from the root. */
  index: string | undefined
}

// A weight of zero refuses the type (RFC 9110, 12.4.2).
const HTML = /^text\/html[ \t]*(?:$|;(?![ \t]*q=0(?:\.0*)?$))/

/** The order in which a folder answers: a script or a file, a folder's index, `rewrite`, the front controller. */
export function folderLookup(
  folder: ScriptFolder,
  { files, followSymlinks, rewrite }: FolderOptions,
): Lookup {
  const { caller, root, extensions, index } = folder
  const tree: Tree = { root, classify: folder.classify, links: linkRule(caller, root, followSymlinks) }
  const page = indexPageOf(files)

  async function indexOf(name: string): Promise<Script | PlainFile | undefined> {
    for (const extension of extensions) {
      const script = `${name}/index${extension}`
      if ((await inspect(tree, script)) === 'script') {
        return { kind: 'script', file: join(root, script), name: script, rest: '' }
      }
    }
    if (!page || (await inspect(tree, `${name}/${page}`)) !== 'file') return undefined
    const file = plainFile(encodePath(`${name}/${page}`))
    return files && file
  }

  function plainFile(path: string): PlainFile {
    if (!files) {
      const why = `it is no script, and ${caller}() has no files option. To serve it, add files: staticFiles(root)`
      logRefusal(join(root, decodePath(path)), why)
    }
    return { kind: 'file', path }
  }

  async function onDisk(path: string): Promise<Found> {
    const found = await walk(tree, path)
    if (found?.kind !== 'folder') return found?.kind === 'file' ? plainFile(path) : found
    const entry = await indexOf(found.name)
    // A script answers at the bare mount too, as the clients of an API seldom follow a redirect.
    const needsSlash = !path.endsWith('/') && (path !== '' || entry?.kind === 'file')
    return entry && needsSlash ? { kind: 'folder' } : entry
  }

  async function rewrittenTo({ path, query }: { path: string; query: string }): Promise<Found> {
    const text = decodePath(path)
    const found = hasParentSegment({ path: text }) || text.includes('\0') ? undefined : await targetAt(path)
    if (found?.kind === 'script') return { ...found, query }
    if (found?.kind === 'file') return found
    warn(`The rewrite option of ${caller}() gave ${show(path)}, which is no script or file in ${show(root)}.`)
    return undefined
  }

  /** The client never sees a rewritten path, so a folder needs no redirect to its slash. */
  async function targetAt(path: string): Promise<Found> {
    if (path === '/' && index !== undefined) return toFrontController(index, path)
    const found = await onDisk(path)
    return found?.kind === 'folder' ? onDisk(`${path}/`) : found
  }

  async function toFrontController(name: string, path: string): Promise<Found> {
    const script = await walk(tree, encodePath(name))
    if (script?.kind === 'script') return { ...script, rest: path === '/' ? '' : path }
    warn(`The index option of ${caller}() names ${show(join(root, name))}, which is no script that may run.`)
    return path.length > 1 ? undefined : onDisk(path)
  }

  async function find(path: string, scope: HttpScope): Promise<Found> {
    const found = index === undefined || path.length > 1 ? await onDisk(path) : undefined
    if (found) return found
    const target = typeof rewrite === 'function' ? await rewritten(rewrite, path, scope) : undefined
    if (target) return rewrittenTo(target)
    return index === undefined ? undefined : toFrontController(index, path)
  }

  return async (path, scope) => {
    const found = await find(path, scope)
    // Without its slash, a page's relative links would lead out of the mount.
    return found && path === '' && isNavigation(scope) ? { kind: 'folder' } : found
  }
}

function isNavigation({ method, headers }: HttpScope): boolean {
  return (
    (method === 'GET' || method === 'HEAD') && headerTokens(headers, 'accept').some((type) => HTML.test(type))
  )
}
