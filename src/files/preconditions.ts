import { getHeader } from '../protocol/headers.js'
import type { Header, HttpScope } from '../protocol/scope.js'

/** The values of a response's `ETag` and `Last-Modified`. */
export interface Validators {
  etag: string
  lastModified: string
}

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g
// The three forms of RFC 9110, 5.6.7. `Date.parse` alone would take "3000" for a date.
const HTTP_DATE = /^[A-Z][a-z]{2,8}, \d\d[ -][A-Z][a-z]{2}[ -](?:\d\d){1,2} \d\d:\d\d:\d\d GMT$/
const ASCTIME = /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/

/** The status that a request's conditions call for in place of the file, in the order of RFC 9110, 13.2.2. */
export function failedPrecondition(
  { method, headers }: HttpScope,
  { etag, lastModified }: Validators,
): 304 | 412 | undefined {
  const match = entityTags(headers, 'if-match')
  if (match) {
    if (!match.some((tag) => tag === '*' || isStrongMatch(tag, etag))) return 412
  } else if (modifiedSince(headers, 'if-unmodified-since', lastModified)) return 412

  const reads = method === 'GET' || method === 'HEAD'
  const noneMatch = entityTags(headers, 'if-none-match')
  if (noneMatch?.some((tag) => tag === '*' || opaque(tag) === opaque(etag))) return reads ? 304 : 412
  if (!noneMatch && reads && modifiedSince(headers, 'if-modified-since', lastModified) === false) return 304
  return undefined
}

/** The `Range` header, unless the method or `If-Range` voids it (RFC 9110, 14.2 and 13.1.5). */
export function requestedRange(
  { method, headers }: HttpScope,
  { etag, lastModified }: Validators,
): string | undefined {
  const condition = getHeader(headers, 'if-range')
  const holds = condition === undefined || condition === lastModified || isStrongMatch(condition, etag)
  return method === 'GET' && holds ? getHeader(headers, 'range') : undefined
}

function entityTags(headers: readonly Header[], name: string): string[] | undefined {
  if (getHeader(headers, name) === undefined) return undefined
  return headers.flatMap(([key, value]) => {
    if (key !== name) return []
    return value === '*' ? [value] : (value.match(ENTITY_TAG) ?? [])
  })
}

function opaque(tag: string): string {
  return tag.startsWith('W/') ? tag.slice(2) : tag
}

function isStrongMatch(tag: string, etag: string): boolean {
  return tag === etag && !tag.startsWith('W/')
}

/** Gives `undefined` if the header is missing or is no date. */
function modifiedSince(headers: readonly Header[], name: string, lastModified: string): boolean | undefined {
  const text = getHeader(headers, name)
  if (text === undefined) return undefined
  const date = ASCTIME.test(text) ? Date.parse(`${text} GMT`) : HTTP_DATE.test(text) && Date.parse(text)
  return date === false || Number.isNaN(date) ? undefined : Date.parse(lastModified) > date
}
