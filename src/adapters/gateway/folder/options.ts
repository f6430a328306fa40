import { existsSync, statSync } from 'node:fs'
import { join, posix } from 'node:path'
import type { FollowSymlinks } from '../../../files/links.js'
import type { App } from '../../../protocol/app.js'
import { ignoreOption, type OptionTypes } from '../../../protocol/options.js'
import type { Rewrite } from './rewrite.js'

/** How `fromCgi` and `fromFastCgi` serve a folder. */
export interface FolderOptions {
  /** A folder of scripts. The path picks one, and its remainder is PATH_INFO. Give this or `script`. */
  root?: string | URL
  /** The front controller: a script below `root` that gets `/` and the paths that name no file. Default: none. */
  index?: string
  /** Gets the requests for files in `root` that are no scripts, as `staticFiles(root)` can. Default: none is served. */
  files?: App
  /** Follows links that lead out of `root`: all of them, or those into the listed folders. Default `false`. */
  followSymlinks?: FollowSymlinks
  /** Asked about a path that names no file, before the front controller gets it. */
  rewrite?: Rewrite
}

export const FOLDER_OPTIONS: OptionTypes<FolderOptions> = {
  root: 'checked',
  index: 'checked',
  files: 'checked',
  followSymlinks: 'checked',
  rewrite: 'function',
}

/** Warns of the options that do nothing for a single script. */
export function ignoreFolderOptions(caller: string, options: FolderOptions): void {
  if (options.root !== undefined) return
  for (const name of ['index', 'files', 'followSymlinks', 'rewrite'] as const) {
    if (options[name]) ignoreOption(caller, name, 'it needs root in place of script')
  }
}

/** The `index` option as a path from `root` that begins with a slash, if it names a file there. */
export function frontController(root: string, index: unknown): string | undefined {
  if (typeof index !== 'string' || index.split('/').includes('..')) return undefined
  const file = join(root, index)
  return existsSync(file) && statSync(file).isFile() ? posix.join('/', index) : undefined
}
