import { decodePath, encodePath } from '../environ/encoding.js'
import { rawPath } from '../environ/paths.js'
import { search } from '../environ/target.js'
import type { HttpScope } from '../protocol/scope.js'

/**
 * The request's path and query, with a final slash. Encoded afresh and with one leading slash, as browsers take
 * `//name` and `/\name` for another host.
 */
export function withSlash(scope: HttpScope): string {
  const segments = rawPath(scope).split('/').filter(Boolean)
  const encoded = segments.map((raw) => `${encodePath(decodePath(raw)).replaceAll('/', '%2F')}/`)
  return `/${encoded.join('')}${search(scope)}`
}
