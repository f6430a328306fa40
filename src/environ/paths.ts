import { invalidOption } from '../protocol/errors.js'
import { decodePath, encodePath } from './encoding.js'

/** The part of a scope that says where a request is. */
export interface PathFields {
  path: string
  root_path?: string
  raw_path?: string | null
}

export interface SplitPath {
  scriptName: string
  pathInfo: string
}

const SLASH = 0x2f
const SEPARATOR = /\/|%2f/gi

/** `app`, `/app` and `/app/` all give `/app`; `/` gives the empty prefix. */
export function normalizePrefix(prefix: string, name = 'rootPath'): string {
  if (typeof prefix !== 'string') throw invalidOption(name, 'a path such as "/app"', prefix)
  let end = prefix.length
  while (end > 0 && prefix.charCodeAt(end - 1) === SLASH) end--
  if (end === 0) return ''
  return prefix.charCodeAt(0) === SLASH ? prefix.slice(0, end) : `/${prefix.slice(0, end)}`
}

/** Whether `prefix` begins `path` and ends at a segment. */
export function hasPrefix(path: string, prefix: string): boolean {
  return (
    path.startsWith(prefix) && (path.length === prefix.length || path.charCodeAt(prefix.length) === SLASH)
  )
}

/** SCRIPT_NAME and PATH_INFO as text. A path outside `root_path` is left whole. */
export function splitPath(scope: PathFields): SplitPath {
  const { path } = scope
  const scriptName = normalizePrefix(scope.root_path ?? '', 'root_path')
  return { scriptName, pathInfo: hasPrefix(path, scriptName) ? path.slice(scriptName.length) : path }
}

/** The path as received. If middleware has changed `path` alone, `path` wins. */
export function rawPath({ path, raw_path: raw }: PathFields): string {
  return typeof raw === 'string' && (raw === path || decodePath(raw) === path) ? raw : encodePath(path)
}

/** The same split as `splitPath`, with both parts still encoded as the client sent them. */
export function splitRawPath(scope: PathFields): SplitPath {
  const raw = rawPath(scope)
  if (!scope.root_path) return { scriptName: '', pathInfo: raw }
  const text = splitPath(scope)
  if (text.pathInfo.length === scope.path.length)
    return { scriptName: encodePath(text.scriptName), pathInfo: raw }
  if (raw === scope.path) return text

  // Decoding neither adds nor loses a slash, so the raw prefix ends at the same slash, plain or escaped.
  let slashes = text.scriptName.split('/').length - 1
  for (const { index, 0: separator } of raw.matchAll(SEPARATOR)) {
    if (slashes-- === 0) {
      return { scriptName: raw.slice(0, index), pathInfo: `/${raw.slice(index + separator.length)}` }
    }
  }
  return { scriptName: raw, pathInfo: '' }
}

// Some servers split at a backslash too, or drop what follows a semicolon or a hash.
const PARENT_SEGMENT = /[/\\]\.\.(?:[/\\;#]|$)/

/** Whether a program behind us could take a segment of the path for `..`. */
export function hasParentSegment({ path }: PathFields): boolean {
  return PARENT_SEGMENT.test(path)
}
