import { AsgiError, invalidOption } from '../../protocol/errors.js'
import { ignoreOption } from '../../protocol/options.js'

export function assertOneSource(caller: string, options: { script?: unknown; root?: unknown }): void {
  if ((options?.script === undefined) !== (options?.root === undefined)) return
  throw new AsgiError(
    'ERR_ASGI_INVALID_OPTION',
    `${caller}() expects either { script } for one script or { root } for a folder of them, but got ${options?.root === undefined ? 'neither' : 'both'}.`,
  )
}

/** `.php`, `.PHP` and `php` all give `.php`. */
export function extensionOption(name: string, value: unknown): string {
  const [, letters] = (typeof value === 'string' && /^\.?([a-z0-9]+)$/.exec(value.toLowerCase())) || []
  if (!letters) throw invalidOption(name, 'an extension such as ".php"', value)
  return `.${letters}`
}

/** Warns of an array or a `Map` where an object's properties are read. Gives whether it is one. */
export function warnOfCollection(caller: string, name: string, value: unknown): boolean {
  const isCollection = Array.isArray(value) || value instanceof Map
  if (isCollection) ignoreOption(caller, name, 'it must be a plain object, and no array or Map')
  return isCollection
}
