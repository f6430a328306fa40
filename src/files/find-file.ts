import type { Stats } from 'node:fs'
import { lstat, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf } from '../protocol/errors.js'
import { resolveWithin } from './local-paths.js'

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

/**
 * Walks down from `root`, and gives nothing if a symbolic link leads out of it. Links are resolved only when one is
 * met, so a plain file costs one call for each name.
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
    if (linked && !(await resolveWithin(root, path))) return undefined
    return { path, stats: stats && !linked ? stats : await stat(path) }
  } catch (error) {
    return unlessMissing(error)
  }
}
