/**
 * `fetch` undoes a Content-Encoding and leaves the header. Whether it has done so depends on the runtime and on the options
 * of the call, and middleware that rebuilds the Response hides that it was fetched at all. So the bytes must tell.
 */
import { concatBytes, toBytes } from '../../../protocol/bytes.js'
import { hasSignature, undoneByFetch } from '../../../protocol/fetch-response/coding.js'
import {
  type BodyRead,
  type BodyReader,
  type OpenResponse,
  withHeader,
} from '../../../protocol/fetch-response/parts.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import type { Recipient } from '../../../protocol/fetch-response/send.js'
import { getHeader, headerTokens } from '../../../protocol/headers.js'
import { ignore, settlesWithin } from '../../../protocol/promises.js'
import type { Header } from '../../../protocol/scope.js'
import { canBe, TELLING_BYTES } from './coding-trial.js'

const KNOWN = /^(?:gzip|x-gzip|deflate|br|zstd)$/
const ARCHIVE = /gzip|zstd|zlib|brotli|compress|octet-stream/
const SIGNATURE_BYTES = 4
/** A body of up to this declared length is measured, which also finds an archive that was compressed once more. */
const MEASURED_BYTES = 64 * 1024
/** How long the head waits for the first bytes, where a guess is safe. */
const PATIENCE_MS = 1000

/** Gives the headers that describe a body which has a Content-Encoding, and a reader for all of that body. */
export async function sniffCoding(
  response: Response,
  headers: Header[],
  reader: BodyReader | undefined,
  recipient: Recipient,
): Promise<OpenResponse> {
  const unsized = withHeader(headers, 'content-length', undefined)
  const plain = withHeader(unsized, 'content-encoding', undefined)
  const codings = headerTokens(headers, 'content-encoding')
  const outer = codings.at(-1) as string
  // Only a response from `fetch` has a URL.
  const fetched = Boolean(response.url)
  const undone = undoneByFetch(codings)
  // Node's `fetch` has no option against it.
  if (fetched && undone && RUNTIME === 'node') return { headers: plain, reader }
  // An answer to HEAD must not promise a coding or a length that the answer to GET may lose.
  if (fetched && !reader && (undone || (outer === 'zstd' && RUNTIME !== 'deno')))
    return { headers: plain, reader }
  // A part from the middle of an encoded body looks like nothing.
  const isPart = response.status === 206
  const isMiddle = isPart && !getHeader(headers, 'content-range')?.startsWith('bytes 0-')
  if (!reader || isMiddle || !KNOWN.test(outer)) return { headers, reader }

  const length = Number(getHeader(headers, 'content-length'))
  const sample = new Sample(reader)
  const telling = hasSignature(outer, []) === undefined ? TELLING_BYTES : SIGNATURE_BYTES
  // Servers send a Date, and handlers leave it to the host.
  const relayed = fetched || getHeader(headers, 'date') !== undefined
  // Middleware may have compressed a relayed body, but leaves an event stream alone.
  const guessable =
    !relayed || recipient.headOnly || getHeader(headers, 'content-type')?.startsWith('text/event-stream')
  if (!guessable) {
    recipient.streaming((reason) => reader.cancel(reason).catch(ignore))
    await sample.fill(SIGNATURE_BYTES).catch(ignore)
  }
  await settlesWithin(sample.fill(length <= MEASURED_BYTES ? length + 1 : telling), PATIENCE_MS)
  const bytes = sample.stop()
  const whole = sample.whole && !isPart
  const sentWith = (chosen: Header[]): OpenResponse => ({ headers: chosen, reader: sample })
  if (bytes.length < (whole ? 1 : SIGNATURE_BYTES)) {
    return sentWith((undone || whole) && !isPart && relayed ? plain : headers)
  }
  if (!(await canBe(outer, bytes, whole))) return sentWith(plain)
  if (!(bytes.length > length || (whole && bytes.length < length))) return sentWith(headers)
  // Either an archive has lost its second coat, or middleware has compressed the body and left the old length.
  return sentWith(fetched || ARCHIVE.test(getHeader(headers, 'content-type') ?? '') ? plain : unsized)
}

/** Reads the start of a body ahead, and gives it again. */
class Sample implements BodyReader {
  whole = false
  private readonly reader: BodyReader
  private readonly reads: Promise<BodyRead>[] = []
  private readonly chunks: Uint8Array[] = []
  private size = 0
  private stopped = false

  constructor(reader: BodyReader) {
    this.reader = reader
  }

  async fill(wanted: number): Promise<void> {
    while (this.size < wanted && !this.whole && !this.stopped) {
      const reading = this.reader.read()
      this.reads.push(reading)
      const read = await reading
      if (read.done) this.whole = true
      else {
        this.chunks.push(toBytes(read.value))
        this.size += read.value.length
      }
    }
  }

  stop(): Uint8Array {
    this.stopped = true
    return concatBytes(this.chunks.splice(0))
  }

  read(): Promise<BodyRead> {
    return this.reads.shift() ?? this.reader.read()
  }

  cancel(reason?: unknown): Promise<unknown> {
    return this.reader.cancel(reason)
  }
}
