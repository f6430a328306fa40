// What a runtime knows of a body and keeps out of the Response's headers.

import { parseRanges } from '../../../files/byte-ranges.js'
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
import type { HttpScope } from '../../../protocol/scope.js'
import { type Held, lengthOnWorkerd } from './runtime-internals.js'
import { sniffCoding } from './sniff-coding.js'

/** Takes a handler's response, with the headers that its runtime would send and that describe its bytes. */
export function openHandlerResponse(
  response: Response,
  recipient: Recipient,
  held: Held,
): Promise<OpenResponse> {
  const opening = openAsHeld(response, recipient, held)
  return held === 'stream' ? opening.then((opened) => asStream(opened, recipient)) : opening
}

function asStream(opened: OpenResponse, { headOnly }: Recipient): OpenResponse {
  // Where it sends a body, workerd ignores the header and goes by the kind of stream.
  const unsized = RUNTIME === 'workerd' && !headOnly
  const headers = unsized ? withHeader(opened.headers, 'content-length', undefined) : opened.headers
  return { ...opened, headers, streamed: true }
}

async function openAsHeld(response: Response, recipient: Recipient, held: Held): Promise<OpenResponse> {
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
  if (RUNTIME !== 'bun' || held !== 'memory') return { headers, reader: bodyReader(response) }
  const value = new Uint8Array(await response.arrayBuffer())
  if (value.length > 0 && getHeader(headers, 'content-type') === undefined)
    headers.push(['content-type', guessedType(value)])
  if (value.length === 0 && getHeader(headers, 'content-length') === undefined)
    headers.push(['content-length', '0'])
  const reads = [{ value }]
  return { headers, reader: { read: async () => reads.shift() ?? { done: true }, cancel: async () => {} } }
}

/** Bun answers a request for one range of a file as it sends the file, which is too late for middleware. */
export async function rangeOfFile(response: Response, scope: HttpScope): Promise<Response> {
  const range = getHeader(scope.headers, 'range')
  const headers = new Headers(response.headers)
  const applies = response.status === 200 && !headers.has('content-range') && !headers.has('content-encoding')
  // Bun ignores an If-Range, but a part of another version of the file would corrupt a download.
  if (!range || !applies || scope.method !== 'GET' || getHeader(scope.headers, 'if-range')) return response
  const file = await response.clone().blob()
  const ranges = parseRanges(range, file.size)
  if (!ranges || ranges.length > 1) return response
  const [part] = ranges
  headers.set('accept-ranges', 'bytes')
  headers.set('content-length', String(part?.count ?? 0))
  const end = part && part.offset + part.count
  headers.set('content-range', `bytes ${part && end ? `${part.offset}-${end - 1}` : '*'}/${file.size}`)
  return new Response(part ? file.slice(part.offset, end) : null, { status: part ? 206 : 416, headers })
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
