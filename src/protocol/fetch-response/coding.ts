// `fetch` undoes a Content-Encoding and leaves the header.
import { RUNTIME } from './runtime.js'

// RFC 1952, 2.3.1 and RFC 8878, 3.1.1.
const GZIP = [0x1f, 0x8b]
const ZSTD = [0x28, 0xb5, 0x2f, 0xfd]

/** Whether `fetch` undoes these codings by default. For zstd that depends on the runtime's version. */
export function undoneByFetch(codings: readonly string[]): boolean {
  return (RUNTIME === 'deno' ? /^(?:gzip|br)$/ : /^(?:(?:(?:x-)?gzip|deflate|br),?)+$/).test(codings.join())
}

/** Whether the bytes begin as the coding does, if it has a signature. */
export function hasSignature(coding: string, start: ArrayLike<unknown>): boolean | undefined {
  const signature = coding.endsWith('gzip') ? GZIP : coding === 'zstd' ? ZSTD : undefined
  return signature?.every((byte, i) => start[i] === byte)
}
