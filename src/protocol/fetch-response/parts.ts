import { isBytes } from '../bytes.js'
import { AsgiError } from '../errors.js'
import { headerTokens, withoutHopByHop } from '../headers.js'
import type { Body } from '../messages.js'
import type { Header } from '../scope.js'

export type BodyRead = { done: true } | { done?: false; value: Body }

export interface BodyReader {
  read(): Promise<BodyRead>
  cancel(reason?: unknown): Promise<unknown>
}

/** What the bodies of ponyfills are, beside web streams: Node streams, bytes, or out of reach. */
type ForeignBody = (AsyncIterable<Body> & { destroy?(): void }) | Uint8Array | undefined

const DECODED_EVERYWHERE = /^(?:gzip|br)$/
const DECODED_BY_NODE = /^(?:gzip|x-gzip|deflate|br)$/
// RFC 8878, 3.1.1.
const ZSTD_MAGIC = [0x28, 0xb5, 0x2f, 0xfd]

/** Goes by shape, so that the `Response` of a ponyfill or of another realm counts. */
export function isResponse(value: unknown): value is Response {
  const { status, headers, arrayBuffer } = (value ?? {}) as Partial<Response>
  return typeof status === 'number' && typeof headers?.get === 'function' && typeof arrayBuffer === 'function'
}

/** The headers that may be passed on, with each cookie on a line of its own. */
export function responseHeaders({ headers }: Response): Header[] {
  const { raw } = headers as { raw?(): Record<string, string[]> }
  const pairs: Header[] = []
  for (const header of headers) {
    if (header[0] !== 'set-cookie' || !raw) pairs.push(header)
    else for (const cookie of raw.call(headers)['set-cookie'] ?? []) pairs.push(['set-cookie', cookie])
  }
  return withoutHopByHop(pairs)
}

/** Takes the body of a response, if it has one. */
export function bodyReader(response: Response): BodyReader | undefined {
  const { body } = response
  if (body === null) return undefined
  if (response.bodyUsed || body?.locked) {
    throw new AsgiError(
      'ERR_ASGI_BODY_CONSUMED',
      'The body of this Response has already been read. Make a new Response for each request, or clone() it.',
    )
  }
  if (typeof body?.getReader === 'function') return body.getReader()
  const foreign = body as ForeignBody
  const stream = foreign && !isBytes(foreign) && foreign[Symbol.asyncIterator] ? foreign : undefined
  const chunks = (stream ?? wholeBody(response))[Symbol.asyncIterator]()
  return {
    read: () => chunks.next(),
    // `return` would wait behind a pending `next`.
    cancel: async () => (stream?.destroy ? stream.destroy() : chunks.return?.()),
  }
}

/** Whether `fetch` has undone the Content-Encoding that a fetched response still names. */
export async function isDecoded(headers: readonly Header[], first: Promise<BodyRead>): Promise<boolean> {
  const codings = headerTokens(headers, 'content-encoding')
  if (codings.join() === 'zstd') {
    // That depends on the runtime's version, so the bytes must tell.
    const read = await first
    return read.done || ZSTD_MAGIC.some((byte, i) => i < read.value.length && read.value[i] !== byte)
  }
  if ('Deno' in globalThis || 'WebSocketPair' in globalThis) return DECODED_EVERYWHERE.test(codings.join())
  return codings.length > 0 && codings.every((coding) => DECODED_BY_NODE.test(coding))
}

async function* wholeBody(response: Response): AsyncGenerator<Body> {
  yield new Uint8Array(await response.arrayBuffer())
}
