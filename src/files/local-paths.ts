import { existsSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { invalidOption } from '../protocol/errors.js'

export function isPathOption(value: unknown): value is string | URL {
  if (value instanceof URL) return value.protocol === 'file:'
  return typeof value === 'string' && value !== '' && !value.includes('\0')
}

/** An option that names a file, as an absolute path. */
export function pathOption(name: string, value: unknown): string {
  if (!isPathOption(value)) throw invalidOption(name, 'a path or a file: URL', value)
  // What `import.meta.resolve` gives.
  const isUrl = value instanceof URL || value.startsWith('file:///')
  return resolve(isUrl ? fileURLToPath(value) : value)
}

export function folderOption(name: string, value: unknown): string {
  const folder = pathOption(name, value)
  if (existsSync(folder) && statSync(folder).isDirectory()) return folder
  throw invalidOption(name, 'a folder that exists', folder)
}
