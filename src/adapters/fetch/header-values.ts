// A header value is a byte string in the protocol and in the Fetch Standard, but on workerd it is text, sent as UTF-8.
import { decodeEnviron, encodeEnviron } from '../../environ/encoding.js'
import { RUNTIME } from '../../protocol/fetch-response/runtime.js'
import type { Header } from '../../protocol/scope.js'

/** A header's value or a reason phrase, to put in a `Request` or a `Response`. */
export function toFetchValue(value: string): string {
  if (RUNTIME !== 'workerd') return value
  const text = decodeEnviron(value)
  // Bytes that are no UTF-8 cannot be sent at all, and read best as Latin-1.
  return text.includes('\ufffd') ? value : text
}

export function fromFetchValue(value: string): string {
  return RUNTIME === 'workerd' ? encodeEnviron(value) : value
}

/** Headers to put in a `Headers`. */
export function toFetchValues(headers: Header[]): Header[] {
  return RUNTIME === 'workerd' ? headers.map(([name, value]) => [name, toFetchValue(value)]) : headers
}

/** Converts, in place, the pairs that a `Headers` has given. */
export function fromFetchValues(headers: Header[]): Header[] {
  if (RUNTIME === 'workerd') for (const header of headers) header[1] = encodeEnviron(header[1])
  return headers
}
