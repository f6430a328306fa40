import type { ConnectionScope } from '../protocol/scope.js'
import { decodePath, encodePath } from './encoding.js'
import { normalizePrefix, rawPath } from './paths.js'

/** A mount point as text and as it stands in a URL. */
export interface Root {
  text: string
  raw: string
}

/** The scope keys that come from a request target. */
export interface Target {
  path: string
  raw_path: string
  query_string: string
  root_path: string
  raw_target?: string
}

const ORIGIN = /^[A-Za-z][A-Za-z0-9+.-]*:\/\/[^/?#]*/
const AROUND_ROOT = /^["']?(?:https?:\/\/[^/]*)?(?:\.?\/)*|["']$/g

/** Reads the `rootPath` option, which people also write in quotes, as a URL, or as `./app` or `//app`. */
export function parseRoot(rootPath = ''): Root {
  const text = normalizePrefix(typeof rootPath === 'string' ? rootPath.replace(AROUND_ROOT, '') : rootPath)
  return { text, raw: encodePath(text) }
}

/**
 * Reads a request target (RFC 9112, 3.2) that was sent to an app below `root`, and puts the root back on its path.
 * Gives `undefined` for a target of no known form. Nothing is normalised.
 */
export function parseTarget(target: string, root: Root): Target | undefined {
  let origin = ''
  if (target[0] !== '/') {
    if (target === '*') return { path: '*', raw_path: '*', query_string: '', root_path: root.text }
    origin = ORIGIN.exec(target)?.[0] ?? ''
    if (!origin) return undefined
  }
  const mark = target.indexOf('?')
  const own = target.slice(origin.length, mark < 0 ? undefined : mark)
  const raw = root.raw + (own || '/')
  const parsed: Target = {
    path: decodePath(raw),
    raw_path: raw,
    query_string: mark < 0 ? '' : target.slice(mark + 1),
    root_path: root.text,
  }
  if (origin || mark === target.length - 1)
    parsed.raw_target = origin + root.raw + target.slice(origin.length)
  return parsed
}

/** `?` and the query, or nothing. */
export function search(scope: ConnectionScope): string {
  return scope.query_string || scope.raw_target?.endsWith('?') ? `?${scope.query_string}` : ''
}

/** The scheme and authority of an absolute-form target, or nothing. */
export function targetOrigin(target: string | undefined): string {
  return target === undefined || target[0] === '/' ? '' : (ORIGIN.exec(target)?.[0] ?? '')
}

/** The whole path and query, as received. */
export function wholeTarget(scope: ConnectionScope): string {
  return (rawPath(scope) || '/') + search(scope)
}

/** Puts a root that a proxy has removed back on a scope. */
export function belowRoot<S extends ConnectionScope>(scope: S, root: Root): S {
  return {
    ...scope,
    path: root.text + scope.path,
    raw_path: root.raw + rawPath(scope),
    root_path: root.text + scope.root_path,
  }
}
