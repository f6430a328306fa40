import { type ServerResponse, STATUS_CODES } from 'node:http'
import { getHeader, toRawHeaders } from '../../../protocol/headers.js'
import type { HttpResponseStart } from '../../../protocol/messages.js'
import type { Header } from '../../../protocol/scope.js'

/** How the body that follows a head is framed. */
export interface Framing {
  /** A length to add, where the app gave none and the whole body is at hand. */
  length: number | undefined
  /** Whether the body goes out in chunks, and so can end in trailers. */
  chunked: boolean
  http2: boolean
  highBytes: boolean
}

const HIGH_BYTE = /[\x80-\xff]/

/** Gives Node the head of a response. Headers that outer code has set stay, unless the app sets the same name. */
export function writeHead(
  res: ServerResponse,
  start: HttpResponseStart,
  all: readonly Header[],
  framing: Framing,
): void {
  let headers = framing.highBytes ? keepingBytes(all) : all
  // Node throws on a `Trailer` header if the body is not chunked, and chunks none that has a length.
  const unfit = framing.chunked ? 'content-length' : 'trailer'
  if (!framing.http2 && getHeader(all, unfit) !== undefined)
    headers = headers.filter(([name]) => name !== unfit)
  const raw = toRawHeaders(headers, start.header_names)
  if (framing.length !== undefined) raw.push('content-length', String(framing.length))
  if (start.send_date === false) res.sendDate = false
  const reason = start.reason ?? STATUS_CODES[start.status] ?? 'unknown'

  // Node, and middleware that wraps `writeHead`, keep repeats in a flat list only while no header is set.
  if (framing.http2 || Object.hasOwn(res, 'writeHead') || res.getHeaderNames().length > 0) {
    setHeaders(res, raw)
    if (framing.http2) res.writeHead(start.status)
    else res.writeHead(start.status, reason)
  } else res.writeHead(start.status, reason, raw)
}

function setHeaders(res: ServerResponse, raw: readonly string[]): void {
  const values = new Map<string, [name: string, values: string[]]>()
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i] as string
    const key = name.toLowerCase()
    let entry = values.get(key)
    if (!entry) {
      entry = [name, key === 'set-cookie' ? [res.getHeader(key) ?? []].flat().map(String) : []]
      values.set(key, entry)
    }
    entry[1].push(raw[i + 1] as string)
  }
  for (const [name, list] of values.values())
    res.setHeader(name, list.length === 1 ? (list[0] as string) : list)
}

/**
 * Node decodes a Content-Disposition as UTF-8 if it comes after Content-Length, which mangles other bytes. And at an
 * Expect, which means nothing in a response, it writes the whole head as UTF-8.
 */
function keepingBytes(headers: readonly Header[]): readonly Header[] {
  const isMangled = ([name, value]: Header): number =>
    Number(name === 'content-disposition' && HIGH_BYTE.test(value))
  return headers.filter(([name]) => name !== 'expect').sort((a, b) => isMangled(b) - isMangled(a))
}
