import type { Stats } from 'node:fs'
import { lstat, realpath, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf } from '../protocol/errors.js'
import type { LinkRule } from './links.js'
import { logBrokenLink, logRefusal, NO_REGULAR_FILE } from './refusals.js'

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
 * Walks down from `root` to a folder or a regular file. Gives nothing if a symbolic link leads where it may not. Links
 * are resolved only when one is met, so a plain file costs one call for each name.
 */
export async function findBelow(
  root: string,
  names: readonly string[],
  links: LinkRule,
): Promise<Found | undefined> {
  let path = root
  let stats: Stats | undefined
  let lastLink: string | undefined
  try {
    for (const name of names) {
      path = join(path, name)
      stats = await lstat(path)
      if (stats.isSymbolicLink()) lastLink = path
    }
    if (lastLink) {
      const target = await realpath(path)
      if (!(await links.allows(target))) return void logRefusal(path, links.refusal(target))
    }
    if (lastLink || !stats) stats = await stat(path)
    return stats.isFile() || stats.isDirectory() ? { path, stats } : void logRefusal(path, NO_REGULAR_FILE)
  } catch (error) {
    unlessMissing(error)
    if (lastLink) await logBrokenLink(lastLink)
    return undefined
  }
}
