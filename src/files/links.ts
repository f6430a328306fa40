import { existsSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import { join, sep } from 'node:path'
import { show } from '../protocol/errors.js'
import { warn } from '../protocol/warnings.js'
import { isPathOption, pathOption } from './local-paths.js'

/** `true` follows every symbolic link. A list names the folders, besides the root, that links may lead into. */
export type FollowSymlinks = boolean | readonly (string | URL)[]

/** Which symbolic links below a root are followed. */
export interface LinkRule {
  /** Whether a link may lead to this path, which holds no link itself. */
  allows(target: string): Promise<boolean>
  /** Why a link to this path is not followed, and what would change that. */
  refusal(target: string): string
}

export function linkRule(caller: string, root: string, followSymlinks: FollowSymlinks | undefined): LinkRule {
  const folders = [root, ...listedFolders(caller, followSymlinks)]
  return {
    async allows(target) {
      if (followSymlinks === true) return true
      // Resolved each time, as a folder may itself be a link that a release moves.
      for (const folder of folders) {
        const real = await realpath(folder).catch(() => undefined)
        if (real !== undefined && join(target, sep).startsWith(join(real, sep))) return true
      }
      return false
    },
    refusal: (target) =>
      `a symbolic link leads out of ${show(root)}, to ${show(target)}. ` +
      `To follow it, list its folder in the followSymlinks option of ${caller}(), or set that to true`,
  }
}

function listedFolders(caller: string, value: unknown): string[] {
  if (typeof value === 'boolean') return []
  const report = (problem: string): void =>
    warn(`${caller}() ${problem}.`, { caller, option: 'followSymlinks' })
  return [value ?? []].flat().flatMap((entry) => {
    if (!isPathOption(entry)) {
      report(`expects followSymlinks to be true, false or a list of folders, and ignores ${show(entry)}`)
      return []
    }
    const folder = pathOption('followSymlinks', entry)
    if (!existsSync(folder)) report(`has ${show(folder)} in followSymlinks, but there is no such folder`)
    return [folder]
  })
}
