import { AsgiError, invalidMessage, show } from './errors.js'
import type { HttpResponsePathsend } from './messages.js'

export interface FileSlice {
  path: string
  offset: number
  /** `undefined` runs to the end of the file. */
  count: number | undefined
}

const ABSOLUTE = /^(?:\/|[A-Za-z]:[\\/]|\\\\)/

/** The part of a file that a path send names, in either spelling. */
export function fileSlice(message: Omit<HttpResponsePathsend, 'type'>): FileSlice {
  const { path } = message
  if (typeof path !== 'string' || !ABSOLUTE.test(path) || path.includes('\0')) {
    throw invalidMessage('path', 'an absolute file path', path)
  }
  return {
    path,
    offset: agreed(message, 'offset', 'range_start') ?? 0,
    count: agreed(message, 'count', 'range_len'),
  }
}

type RangeKey = 'offset' | 'count' | 'range_start' | 'range_len'

function agreed(
  message: Partial<Record<RangeKey, number>>,
  key: RangeKey,
  alias: RangeKey,
): number | undefined {
  const value = message[key] ?? message[alias] ?? undefined
  if (value !== undefined && (!Number.isSafeInteger(value) || value < 0)) {
    throw invalidMessage(`${key} (or ${alias})`, 'a whole number of bytes, zero or more', value)
  }
  if ((message[alias] ?? value) !== value) {
    throw new AsgiError(
      'ERR_ASGI_INVALID_MESSAGE',
      `${key} and ${alias} mean the same, but got ${show(value)} and ${show(message[alias])}. Give one of them.`,
    )
  }
  return value
}
