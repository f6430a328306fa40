import { statSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { AsgiError, invalidOption } from '../../protocol/errors.js'

export function assertOneSource(caller: string, options: { script?: unknown; root?: unknown }): void {
  if ((options?.script === undefined) !== (options?.root === undefined)) return
  throw new AsgiError(
    'ERR_ASGI_INVALID_OPTION',
    `${caller}() expects either { script } for one script or { root } for a folder of them, but got ${options?.root === undefined ? 'neither' : 'both'}.`,
  )
}

/** An option that names a file, as an absolute path. */
export function pathOption(name: string, value: unknown): string {
  if (value instanceof URL) return resolve(fileURLToPath(value))
  if (typeof value !== 'string' || value === '' || value.includes('\0')) {
    throw invalidOption(name, 'a path or a file: URL', value)
  }
  return resolve(value)
}

export function folderOption(name: string, value: unknown): string {
  const folder = pathOption(name, value)
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw invalidOption(name, 'a folder that exists', folder)
  }
  return folder
}

/** `.php`, `.PHP` and `php` all give `.php`. */
export function extensionOption(name: string, value: unknown): string {
  const [, letters] = (typeof value === 'string' && /^\.?([a-z0-9]+)$/.exec(value.toLowerCase())) || []
  if (!letters) throw invalidOption(name, 'an extension such as ".php"', value)
  return `.${letters}`
}
