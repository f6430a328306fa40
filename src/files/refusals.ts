import { Buffer, isUtf8 } from 'node:buffer'
import { lstat, readlink, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { decodePath, percentDecode } from '../environ/encoding.js'
import { codeOf, show } from '../protocol/errors.js'
import { ignore } from '../protocol/promises.js'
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

/** For an encoded path that was not found as text, and whose segments are sound. It is logged if its bytes name a file. */
export async function logRefusedEncoding(root: string, path: string): Promise<void> {
  const bytes = Buffer.from(percentDecode(path), 'latin1')
  if (isUtf8(bytes) || !(await lstat(Buffer.concat([Buffer.from(root), bytes])).catch(ignore))) return
  logRefusal(join(root, decodePath(path)), 'its name is not UTF-8. Rename it')
}

/** For a symbolic link at or behind which nothing was found. It is logged only if the link itself is at fault. */
export async function logBrokenLink(link: string): Promise<void> {
  if (await stat(link).catch(ignore)) return
  const target = await readlink(link).catch(ignore)
  if (target) logRefusal(link, `it is a symbolic link to ${show(target)}, which leads nowhere`)
}
