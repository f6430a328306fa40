import { isBytes } from '../bytes.js'
import { AsgiError } from '../errors.js'
import { headerTokens, withoutHopByHop } from '../headers.js'
import type { Body } from '../messages.js'
import type { Header } from '../scope.js'
import { hasSignature, undoneByFetch } from './coding.js'
import { encodedBy, RUNTIME } from './runtime.js'

export type BodyRead = { done: true } | { done?: false; value: Body }

export interface BodyReader {
  read(): Promise<BodyRead>
  cancel(reason?: unknown): Promise<unknown>
}

/** A response whose body has been taken. */
export interface OpenResponse {
  headers: Header[]
  reader: BodyReader | undefined
  /** A read that has already begun. */
  first?: Promise<BodyRead>
  /** Whether the body is sent as a stream even if all of it is ready. */
  streamed?: boolean
}

/** What the bodies of ponyfills are, beside web streams: Node streams, bytes, or out of reach. */
type ForeignBody = (AsyncIterable<Body> & { destroy?(): void }) | Uint8Array | undefined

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

/** A copy with one value for a name, or none. */
export function withHeader(headers: readonly Header[], name: string, value: string | undefined): Header[] {
  const others = headers.filter((header) => header[0] !== name)
  return value === undefined ? others : [...others, [name, value]]
}

/** Takes a response as it is, or as `fetch` gave it. */
export async function openResponse(response: Response): Promise<OpenResponse> {
  let headers = responseHeaders(response)
  const reader = bodyReader(response)
  const coding = headers.find(([name]) => name === 'content-encoding')
  // Bun labels a string only as it sends it.
  if (RUNTIME === 'bun' && reader && !response.headers.has('content-type'))
    headers.push(['content-type', 'text/plain;charset=utf-8'])
  if (!coding) return { headers, reader }
  if (RUNTIME === 'workerd') encodedBy.set(coding, response)
  // Only a response from `fetch` has a URL.
  if (!reader || !(response.url || RUNTIME === 'workerd')) return { headers, reader }
  headers = withHeader(headers, 'content-length', undefined)
  if (RUNTIME === 'workerd') return { headers, reader }
  const first = reader.read()
  const read = await first
  const codings = headerTokens(headers, 'content-encoding')
  const encoded = hasSignature(codings.join(), read.done ? [] : read.value) ?? !undoneByFetch(codings)
  return { headers: encoded ? headers : headers.filter((header) => header !== coding), reader, first }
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

async function* wholeBody(response: Response): AsyncGenerator<Body> {
  yield new Uint8Array(await response.arrayBuffer())
}
