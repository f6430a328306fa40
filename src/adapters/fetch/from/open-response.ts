// What a runtime knows of a body and keeps out of the Response's headers.
import {
  bodyReader,
  type OpenResponse,
  openResponse,
  responseHeaders,
  withHeader,
} from '../../../protocol/fetch-response/parts.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import type { Recipient } from '../../../protocol/fetch-response/send.js'
import { getHeader } from '../../../protocol/headers.js'
import { ignore } from '../../../protocol/promises.js'
import { sniffCoding } from './sniff-coding.js'

declare const Bun: { inspect(value: unknown, options: { colors: boolean; depth: number }): string }

/**
 * Takes a handler's response, with the headers that its runtime would send and that describe its bytes. `inMemory` says
 * that Bun holds the body as a Blob.
 */
export async function openHandlerResponse(
  response: Response,
  recipient: Recipient,
  inMemory: boolean,
): Promise<OpenResponse> {
  if (RUNTIME === 'workerd') {
    const length = lengthOnWorkerd(response.body)
    const opened = await openResponse(response)
    // An answer to HEAD may have an empty body, and the length of the true one.
    if (length || (length === 0 && !response.headers.has('content-length')))
      opened.headers = withHeader(opened.headers, 'content-length', String(length))
    return opened
  }
  const headers = responseHeaders(response)
  if (getHeader(headers, 'content-encoding') !== undefined)
    return sniffCoding(response, headers, bodyReader(response), recipient)
  if (!inMemory) return { headers, reader: bodyReader(response) }
  const value = new Uint8Array(await response.arrayBuffer())
  if (value.length > 0 && getHeader(headers, 'content-type') === undefined)
    headers.push(['content-type', guessedType(value)])
  if (value.length === 0 && getHeader(headers, 'content-length') === undefined)
    headers.push(['content-length', '0'])
  const reads = [{ value }]
  return { headers, reader: { read: async () => reads.shift() ?? { done: true }, cancel: async () => {} } }
}

/** The length of a body on workerd, which shows it under a symbol of its own. */
function lengthOnWorkerd(body: object | null): number | undefined {
  const key = Object.getOwnPropertySymbols(ReadableStream.prototype).find(
    ({ description }) => description === 'length',
  )
  const length = key && body instanceof ReadableStream ? Reflect.get(body, key) : undefined
  return typeof length === 'bigint' ? Number(length) : undefined
}

/** How Bun holds a body that is no stream. Only its description of a Response tells, and any other wording gives nothing. */
export function heldByBun(response: Response): 'Blob' | 'FileRef' | undefined {
  const held = () =>
    /^ {2}(Blob|FileRef) \(/m.exec(Bun.inspect(response, { colors: false, depth: 0 }))?.[1] as
      | 'Blob'
      | undefined
  if (!(response instanceof Response) || response.bodyUsed) return undefined
  const kind = held()
  const { headers } = response
  if (kind || headers.has('content-encoding') || headers.get('content-type')?.includes('event-stream'))
    return kind
  if (response.body?.locked !== false) return undefined
  // Middleware that rebuilds a Response makes a stream of its body, and a clone undoes that.
  const clone = response.clone()
  const restored = held()
  if (!restored) clone.body?.cancel().catch(ignore)
  return restored
}

/** Bun labels a string only as it sends it, and gives no way to tell one from bytes. */
function guessedType(bytes: Uint8Array): string {
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(bytes)
    return 'text/plain;charset=utf-8'
  } catch {
    return 'application/octet-stream'
  }
}
