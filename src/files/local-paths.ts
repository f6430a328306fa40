import { existsSync, statSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import { join, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { invalidOption } from '../protocol/errors.js'

/** An option that names a file, as an absolute path. */
export function pathOption(name: string, value: unknown): string {
  if (value instanceof URL && value.protocol === 'file:') return resolve(fileURLToPath(value))
  if (typeof value === 'string' && value !== '' && !value.includes('\0')) return resolve(value)
  throw invalidOption(name, 'a path or a file: URL', value)
}

export function folderOption(name: string, value: unknown): string {
  const folder = pathOption(name, value)
  if (existsSync(folder) && statSync(folder).isDirectory()) return folder
  throw invalidOption(name, 'a folder that exists', folder)
}

/** Where a path's links lead, unless that is outside `root`. The root may itself be a link, which a release moves. */
export async function resolveWithin(root: string, path: string): Promise<string | undefined> {
  const [realRoot, real] = await Promise.all([realpath(root), realpath(path)])
  return join(real, sep).startsWith(join(realRoot, sep)) ? real : undefined
}
