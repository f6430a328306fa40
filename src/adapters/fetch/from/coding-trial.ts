import { codeOf } from '../../../protocol/errors.js'
import { hasSignature } from '../../../protocol/fetch-response/coding.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { ignore } from '../../../protocol/promises.js'

type Decoder = (bytes: Uint8Array, options: object) => unknown

/** Compressed bytes pass for text over this length less than once in a million times. */
export const TELLING_BYTES = 16
const TRIED_BYTES = 1024
// Deno's decoder takes no bound on its output, so its input must bound that.
const TRIED_BYTES_ON_DENO = 32
const MAX_OUTPUT_BYTES = 64 * 1024

/** Whether a body, or the start of one, can be in a coding. */
export async function canBe(coding: string, bytes: Uint8Array, whole: boolean): Promise<boolean> {
  const start = bytes.subarray(0, TRIED_BYTES)
  const signed = hasSignature(coding, start)
  // A zstd stream may also open with a frame to skip (RFC 8878, 3.1.2).
  const skips = coding === 'zstd' && start[1] === 0x2a && start[2] === 0x4d && start[3] === 0x18
  if (signed !== undefined) return signed || skips
  // Brotli and deflate have no signature, so a decoder must try them.
  const text = isText(start)
  if (text && start.length >= TELLING_BYTES) return false
  if (coding === 'br' && RUNTIME === 'deno') return passesOnDeno(bytes, whole).catch(() => !text)
  const zlib = globalThis.process?.getBuiltinModule?.('zlib')
  if (!zlib) return !text
  const decoders: Decoder[] =
    coding === 'br' ? [zlib.brotliDecompressSync] : [zlib.inflateSync, zlib.inflateRawSync]
  const cutShort = !whole || start.length < bytes.length
  return decoders.some((decode) => {
    try {
      decode(start, { maxOutputLength: MAX_OUTPUT_BYTES })
      return true
    } catch (error) {
      return codeOf(error) === 'ERR_BUFFER_TOO_LARGE' || (cutShort && codeOf(error) === 'Z_BUF_ERROR')
    }
  })
}

/** UTF-8 with no control characters, of which the last character may be incomplete. */
function isText(bytes: Uint8Array): boolean {
  try {
    return !/[^\t\n\r\P{Cc}]/u.test(new TextDecoder('utf-8', { fatal: true }).decode(bytes, { stream: true }))
  } catch {
    return false
  }
}

/** Deno's `brotliDecompressSync` throws at nothing. This rejects only if Deno has no other decoder. */
async function passesOnDeno(bytes: Uint8Array, whole: boolean): Promise<boolean> {
  const { readable, writable } = new DecompressionStream('brotli' as 'gzip')
  readable.pipeTo(new WritableStream()).catch(ignore)
  const writer = writable.getWriter()
  writer.closed.catch(ignore)
  try {
    await writer.write(bytes.slice(0, TRIED_BYTES_ON_DENO))
    await (whole && bytes.length <= TRIED_BYTES_ON_DENO ? writer.close() : writer.abort())
    return true
  } catch {
    return false
  }
}
