import type { Stats } from 'node:fs'
import { lstat, realpath, stat } from 'node:fs/promises'
import { join, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { codeOf, invalidOption } from '../protocol/errors.js'

/** A path that exists, and what is there. */
export interface Found {
  path: string
  stats: Stats
}

const NOT_THERE = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP']

/** For `catch`: a path that leads nowhere is no error. */
export function unlessMissing(error: unknown): undefined {
  if (!NOT_THERE.includes(codeOf(error) ?? '')) throw error
}

/** `name` is the argument that errors name. */
export function absolutePath(path: string | URL, name: string): string {
  if (path instanceof URL && path.protocol === 'file:') return resolve(fileURLToPath(path))
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return resolve(path)
  throw invalidOption(name, 'a path or a file: URL', path)
}

/**
 * Walks down from `root`, and gives nothing if a symbolic link leads out of it. Links are resolved only when one is
 * met, so a plain file costs one call for each name, and `root` may be a link that each release moves.
 */
export async function findBelow(root: string, names: readonly string[]): Promise<Found | undefined> {
  let path = root
  let stats: Stats | undefined
  let linked = false
  try {
    for (const name of names) {
      path = join(path, name)
      stats = await lstat(path)
      linked ||= stats.isSymbolicLink()
    }
    if (linked) {
      const [realRoot, real] = await Promise.all([realpath(root), realpath(path)])
      if (!join(real, sep).startsWith(join(realRoot, sep))) return undefined
    }
    return { path, stats: stats && !linked ? stats : await stat(path) }
  } catch (error) {
    return unlessMissing(error)
  }
}
