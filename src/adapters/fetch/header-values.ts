// A header value is a byte string in the protocol and in the Fetch Standard, but on workerd it is text, sent as UTF-8.
import { decodeEnviron, encodeEnviron } from '../../environ/encoding.js'
import type { Header } from '../../protocol/scope.js'
import { onWorkers } from './platform.js'

/** Headers to put in a `Headers`. */
export function toFetchValues(headers: Header[]): Header[] {
  if (!onWorkers()) return headers
  return headers.map(([name, value]) => {
    const text = decodeEnviron(value)
    // Bytes that are no UTF-8 cannot be sent at all, and read best as Latin-1.
    return [name, text.includes('\ufffd') ? value : text]
  })
}

/** Headers that come from a `Headers`. */
export function fromFetchValues(headers: Header[]): Header[] {
  return onWorkers() ? headers.map(([name, value]) => [name, encodeEnviron(value)]) : headers
}
