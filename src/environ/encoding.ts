import { toBytes } from '../protocol/bytes.js'

const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { ignoreBOM: true })
const NOT_ASCII = /[\u0080-\uffff]/
const NOT_BYTES = /[\u0100-\uffff]/
const PERCENT = 0x25
const ESCAPE = /%[0-9A-Fa-f]{2}/g
// All but `/` and pchar (RFC 3986, 3.3).
const NOT_PATH_CHARACTER = /[^A-Za-z0-9\-._~!$&'()*+,;=:@/]/g

/** The text that an environ value's bytes spell in UTF-8. Bad sequences become U+FFFD. */
export function decodeEnviron(value: string): string {
  if (!NOT_ASCII.test(value) || NOT_BYTES.test(value)) return value
  const bytes = new Uint8Array(value.length)
  for (let i = 0; i < value.length; i++) bytes[i] = value.charCodeAt(i)
  return decoder.decode(bytes)
}

/** The UTF-8 bytes of a text, as a byte string. */
export function encodeEnviron(text: string): string {
  if (!NOT_ASCII.test(text)) return text
  let bytes = ''
  for (const byte of toBytes(text)) bytes += String.fromCharCode(byte)
  return bytes
}

/** A value that should be a byte string. One that holds wider characters is taken for text. */
export function asByteString(value: string): string {
  return NOT_BYTES.test(value) ? encodeEnviron(value) : value
}

/** The bytes behind a percent-encoded byte string. A bad escape stays as written. */
export function percentDecode(raw: string): string {
  if (!raw.includes('%')) return raw
  return raw.replace(ESCAPE, (escaped) => String.fromCharCode(Number.parseInt(escaped.slice(1), 16)))
}

/** Percent-encodes the bytes that `unsafe` matches; by default, those that cannot stand in a path. */
export function percentEncode(bytes: string, unsafe = NOT_PATH_CHARACTER): string {
  if (bytes.search(unsafe) < 0) return bytes
  return bytes.replace(unsafe, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`)
}

/** `path` from `raw_path`. Never throws. */
export function decodePath(raw: string): string {
  for (let i = 0; i < raw.length; i++) {
    const code = raw.charCodeAt(i)
    if (code === PERCENT || code > 0x7f) return decodeEnviron(percentDecode(raw))
  }
  return raw
}

/** `raw_path` from `path`. */
export function encodePath(text: string): string {
  return percentEncode(encodeEnviron(text))
}
