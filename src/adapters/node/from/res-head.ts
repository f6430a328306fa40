import { STATUS_CODES } from 'node:http'
import { RecentNames } from '../../../protocol/headers.js'
import type { HttpResponseStart } from '../../../protocol/messages.js'
import type { Header } from '../../../protocol/scope.js'

const STATUS_AT = 'HTTP/1.1 '.length
const REASON_AT = 'HTTP/1.1 200 '.length

const recentNames = /* @__PURE__ */ new RecentNames()

export interface StoredHead {
  start: HttpResponseStart & { headers: Header[] }
  hasLength: boolean
}

/** Reads `Name: value` lines as Node has joined them. It has checked each, so none can be malformed. */
export function readFields(text: string, from = 0, spellings?: string[]): Header[] {
  const headers: Header[] = []
  for (let at = from, end = text.indexOf('\r', at); end > at; at = end + 2, end = text.indexOf('\r', at)) {
    const colon = text.indexOf(':', at)
    const recent = recentNames.at(headers.length)
    const name = recent?.length === colon - at && text.startsWith(recent, at) ? recent : text.slice(at, colon)
    headers.push([recentNames.lower(headers.length, name), text.slice(colon + 2, end)])
    spellings?.push(name)
  }
  return headers
}

/**
 * The start message for the head that a `ServerResponse` has stored. Taking Node's finished text, and not the arguments
 * of `writeHead`, keeps each of its rules for arrays, numbers, Date and Content-Length.
 */
export function readStoredHead(text: string): StoredHead {
  const lineEnd = text.indexOf('\r')
  const status = Number(text.slice(STATUS_AT, REASON_AT - 1))
  const reason = text.slice(REASON_AT, lineEnd)
  const names: string[] = []
  let headers = readFields(text, lineEnd + 2, names)
  let hasLength = false
  let hasDate = false
  let chunked = false
  for (const header of headers) {
    if (header[0] === 'content-length') hasLength = true
    else if (header[0] === 'date') hasDate = true
    else if (header[0] === 'transfer-encoding') chunked = true
  }
  if (chunked) headers = headers.filter(([name]) => name !== 'transfer-encoding' && name !== 'content-length')
  const start: StoredHead['start'] = { type: 'http.response.start', status, headers, header_names: names }
  if (reason !== STATUS_CODES[status]) start.reason = reason
  if (!hasDate) start.send_date = false
  return { start, hasLength: hasLength && !chunked }
}
