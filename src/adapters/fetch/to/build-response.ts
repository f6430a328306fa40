import { EMPTY, toBytes } from '../../../protocol/bytes.js'
import { encodedBy, RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { getHeader, withoutHopByHop } from '../../../protocol/headers.js'
import type { Body, HttpResponseStart } from '../../../protocol/messages.js'
import type { HttpState } from '../../../protocol/states/http.js'
import type { FetchClasses } from '../fetch-classes.js'
import { toFetchValue } from '../header-values.js'

/** The Response for a head. `whole` says that the app has sent all of the body, which `state` has counted. */
export function buildResponse(
  { Response }: FetchClasses,
  start: HttpResponseStart,
  state: HttpState,
  content: ReadableStream | Body | null,
  whole: boolean,
): Response {
  const { status, reason } = start
  const typed = getHeader(state.headers, 'content-type') !== undefined
  // An answer to HEAD may tell the length of the body that it leaves out, but must not invent a zero.
  const unsized = state.length === undefined && status !== 204 && status !== 304
  const measured = unsized && whole && (!state.bodyless || state.sent > 0)
  let body = typed || !whole || content === null ? content : unlabelled(content as Body)
  // Deno would invent one, unless it has a stream.
  if (RUNTIME === 'deno' && unsized && !measured && status !== 205) body ??= streamOf(EMPTY)
  const init = { status, statusText: reason && toFetchValue(reason) }
  const response = new Response(body, RUNTIME === 'workerd' ? withEncoding(init, start) : init)
  const { headers } = response
  if (RUNTIME === 'workerd') for (const name of new Set(headers.keys())) headers.delete(name)
  else if (typeof body === 'string') headers.delete('content-type')
  for (const header of withoutHopByHop(state.headers)) headers.append(header[0], toFetchValue(header[1]))
  if (measured) headers.append('content-length', String(state.sent))
  return response
}

/** A string is the faster body, but fetch labels it as plain text. Bun labels bytes too. */
function unlabelled(body: Body): ReadableStream | Uint8Array {
  const bytes = toBytes(body)
  return RUNTIME === 'bun' && bytes.length > 0 ? streamOf(bytes) : bytes
}

function streamOf(bytes: Uint8Array): ReadableStream {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(bytes)
      controller.close()
    },
  })
}

/** An app's bytes are encoded already, and workerd must not do it again. A handler's are as its own Response says. */
function withEncoding(init: ResponseInit, { headers = [] }: HttpResponseStart): ResponseInit {
  const coding = headers.find((header) => header[0]?.toLowerCase() === 'content-encoding')
  if (!coding) return init
  const original = encodedBy.get(coding)
  if (!original) return { ...init, encodeBody: 'manual' } as ResponseInit
  return original.status === init.status ? original : init
}
