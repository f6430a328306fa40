import { lstat } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf, show } from '../protocol/errors.js'
import { warn } from '../protocol/warnings.js'

export const NO_REGULAR_FILE = 'it is no regular file'

/** Says why a file that exists is neither served nor run. */
export function logRefusal(file: string, why: string): void {
  warn(`Refused ${show(file)}: ${why}.`, { file })
}

/** For a path whose decoded segments are refused by their spelling. It is logged only if it leads to something. */
export async function logRefusedSpelling(root: string, names: readonly string[]): Promise<void> {
  const parts = names.flatMap((name) => name.split(/[/\\]/))
  if (parts.some((part) => part === '..' || part.includes('\0'))) return
  const file = join(root, ...names)
  // With ENOTDIR there is a file along the path, as a script is before its PATH_INFO.
  const exists = await lstat(file).then(Boolean, (error) => codeOf(error) === 'ENOTDIR')
  if (!exists) return
  logRefusal(
    file,
    parts.some((part) => /^\../.test(part))
      ? 'a name that begins with a dot is private. To serve a hidden folder, mount that folder itself'
      : `the path ${show(`/${names.join('/')}`)} has an empty or "." segment, an encoded slash or a backslash`,
  )
}
