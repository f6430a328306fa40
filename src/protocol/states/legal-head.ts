/**
 * Makes a head legal for its wire: a response's, an interim response's, trailers, and a websocket's handshake. What the
 * wire cannot carry is dropped or mended if the meaning survives, and is otherwise an error. The states call this, so
 * every host writes what comes out as it is. Names and values have passed `checkHeaders`.
 */
import { toBytes } from '../bytes.js'
import { AsgiError, invalidMessage, show } from '../errors.js'
import { checkFieldValue, type FieldNotes } from '../headers.js'
import type { Header } from '../scope.js'

// RFC 9113, 8.2.2.
const OF_CONNECTION =
  /^(?:connection|keep-alive|proxy-connection|te|transfer-encoding|upgrade|http2-settings)$/
// Framing and routing are settled before the body (RFC 9110, 6.5.1), and parsers fail on a second word.
const NOT_A_TRAILER = /^(?:content-length|trailer|host)$/
// The host writes these itself (RFC 6455, 4.2.2), and a 101 has no body.
const OF_HANDSHAKE =
  /^(?:connection|upgrade|content-length|transfer-encoding|trailer|sec-websocket-(?:accept|extensions))$/
// These are no lists, so a value that is merely repeated would be spoilt by a comma.
const ONE_VALUE =
  /^(?:age|content-(?:disposition|location|range|type)|date|etag|expires|last-modified|location|retry-after)$/
const DIGITS = /^\d{1,15}$/
const CONTROL_OR_LOST = /[^\t\x20-\x7e\x80-\ufffc]/
const ABOVE_BYTE = /[\u0100-\uffff]/

// Past 64 KiB, nghttp2 sends no field block and Node closes the whole session. The rest is for the host's own fields.
const MAX_HTTP2_BYTES = 63 * 1024
// RFC 9113, 6.5.2.
const FIELD_OVERHEAD = 32

/** A client takes a 1xx for an interim response, and waits on, unless it is HTTP/1's 101. That has room for any three digits. */
export function checkStatus(status: number, http2: boolean): void {
  if (status === 101 && !http2) return
  const highest = http2 ? 599 : 999
  if (!Number.isInteger(status) || status < 200 || status > highest) {
    throw invalidMessage(
      http2 ? 'Over HTTP/2, status' : 'status',
      `an integer from 200 to ${highest}`,
      status,
    )
  }
}

/** A reason phrase means nothing (RFC 9112, 4), so text becomes UTF-8, and one that is unfit is left out. */
export function legalReason(reason: string, notes: FieldNotes): string | undefined {
  let bytes = reason
  // A line break is refused, as it shows that a client's text can get into the head.
  if (typeof reason === 'string' && !/[\r\n]/.test(reason)) {
    if (CONTROL_OR_LOST.test(reason)) return undefined
    if (ABOVE_BYTE.test(reason))
      bytes = Array.from(toBytes(reason), (byte) => String.fromCharCode(byte)).join('')
  }
  checkFieldValue('the reason phrase', bytes, notes)
  return bytes
}

/** The headers of a final response. The list is copied only if need be. */
export function legalHeaders(headers: readonly Header[], status: number, http2: boolean): readonly Header[] {
  let plain = status !== 101 && status !== 204 && status !== 205
  let hasLength = false
  for (const header of headers) {
    if (header[0] === 'content-length') {
      plain &&= !hasLength && DIGITS.test(header[1])
      hasLength = true
    } else if (header[0] === 'transfer-encoding') plain = false
  }
  const framed = plain ? headers : reframed(headers, status)
  return http2 ? fitting(forHttp2(framed), 'head') : framed
}

export function legalTrailers(trailers: readonly Header[], http2: boolean): readonly Header[] {
  const allowed = trailers.filter(([name]) => !NOT_A_TRAILER.test(name) && !OF_CONNECTION.test(name))
  return http2 ? fitting(forHttp2(allowed), 'trailers') : allowed
}

/** The links of a 103. HTTP/1.0 has no interim responses, and a hint that does not fit can be done without. */
export function legalLinks(links: readonly string[], version: string): readonly string[] {
  if (!Array.isArray(links)) throw invalidMessage('links', 'an array of strings', links)
  for (const link of links) checkFieldValue('link', link)
  const legal = links.map(trimBlanks).filter(Boolean)
  const tooLarge = version === '2' && sizeOf(legal.map((link) => ['link', link])) > MAX_HTTP2_BYTES
  return version === '1.0' || tooLarge ? [] : legal
}

/** What an app may add to a 101. */
export function legalHandshake(headers: readonly Header[]): Header[] {
  return headers.filter(([name]) => !OF_HANDSHAKE.test(name))
}

/** The host may close the connection behind a refusal, so the app cannot promise to keep it. */
export function legalDenial(headers: readonly Header[]): Header[] {
  return headers.filter(
    ([name, value]) => name !== 'keep-alive' && (name !== 'connection' || value.toLowerCase() === 'close'),
  )
}

/** The host frames the body. A 204 or a 205 has none (RFC 9110, 8.6 and 15.3.6). */
function reframed(headers: readonly Header[], status: number): Header[] {
  const first = headers.find(([name]) => name === 'content-length')
  let length: string | undefined
  if (status === 205) length = '0'
  // Safari has needed a zero on the answer to a preflight, so CORS middleware sends one.
  else if (status === 204) length = first?.[1] === '0' ? '0' : undefined
  else if (status !== 101) length = agreedLength(headers)
  const legal: Header[] = []
  for (const header of headers) {
    if (header === first && length !== undefined) {
      legal.push(['content-length', length])
      length = undefined
    } else if (header[0] !== 'content-length' && header[0] !== 'transfer-encoding') legal.push(header)
  }
  return length === undefined ? legal : [...legal, ['content-length', length]]
}

/** A length that is repeated counts once (RFC 9110, 8.6). */
function agreedLength(headers: readonly Header[]): string | undefined {
  const given = headers.flatMap(([name, value]) => (name === 'content-length' ? value.split(',') : []))
  const [length, other] = new Set(given.map(trimBlanks))
  if (length === undefined || (other === undefined && DIGITS.test(length))) return length
  throw new AsgiError(
    'ERR_ASGI_INVALID_HEADER',
    `content-length must be one whole number, but got ${show(given.join(','))}.`,
  )
}

/**
 * No value may begin or end with a blank (RFC 9113, 8.2.1). Node throws on a repeat of some forty names, and joined, all
 * but cookies mean the same (RFC 9110, 5.3).
 */
function forHttp2(fields: readonly Header[]): Header[] {
  const legal: Header[] = []
  const byName = new Map<string, Header>()
  for (const [name, given] of fields) {
    if (OF_CONNECTION.test(name)) continue
    const value = trimBlanks(given)
    const earlier = name === 'set-cookie' ? undefined : byName.get(name)
    if (!earlier) {
      const field: Header = [name, value]
      legal.push(field)
      byName.set(name, field)
    } else if (value !== '' && !(value === earlier[1] && ONE_VALUE.test(name))) {
      earlier[1] = earlier[1] === '' ? value : `${earlier[1]}, ${value}`
    }
  }
  return legal
}

function fitting(fields: Header[], what: string): Header[] {
  const size = sizeOf(fields)
  if (size <= MAX_HTTP2_BYTES) return fields
  const [name] = fields.reduce((largest, field) => (field[1].length > largest[1].length ? field : largest))
  throw new AsgiError(
    'ERR_ASGI_INVALID_HEADER',
    `Over HTTP/2, a response's ${what} may have ${MAX_HTTP2_BYTES} bytes, but got ${size}. The largest field is ${show(name)}.`,
  )
}

function sizeOf(fields: readonly Header[]): number {
  return fields.reduce((sum, [name, value]) => sum + name.length + value.length + FIELD_OVERHEAD, 0)
}

/** `trim` would also take the byte A0, which ends `à` in UTF-8. */
export function trimBlanks(value: string): string {
  let start = 0
  let end = value.length
  while (value[start] === ' ' || value[start] === '\t') start++
  while (end > start && (value[end - 1] === ' ' || value[end - 1] === '\t')) end--
  return value.slice(start, end)
}
