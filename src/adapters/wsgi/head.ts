import { AsgiError, show } from '../../protocol/errors.js'
import { checkFieldValue, checkHeaders, getHeader } from '../../protocol/headers.js'
import type { SentHeaders } from '../../protocol/messages.js'
import type { Header } from '../../protocol/scope.js'

/** What a callable gave to `startResponse`. */
export interface WsgiHead {
  status: number
  reason: string
  headers: Header[]
  names: string[]
  length: number | undefined
}

/** The headers that PEP 3333 leaves to the server (RFC 2616, 13.5.1). */
export const SERVER_HEADER =
  /^(?:connection|keep-alive|proxy-authenticate|proxy-authorization|te|trailers?|transfer-encoding|upgrade)$/

const STATUS = /^([2-9]\d\d) (.*)$/s

/** The error for a callable that breaks PEP 3333. */
export function breach(problem: string): AsgiError {
  return new AsgiError('ERR_ASGI_WSGI', problem)
}

/** Checks and copies the arguments of `startResponse`, so that a fault is thrown where it is made. */
export function parseHead(status: string, given: SentHeaders): WsgiHead {
  const [, code, reason = ''] = (typeof status === 'string' && STATUS.exec(status)) || []
  if (!code) throw breach(`The status must be a string such as "200 OK", but got ${show(status)}.`)
  checkFieldValue('the reason phrase', reason)
  const headers = checkHeaders(given).map(([name, value]): Header => [name, value])
  for (const [name] of headers) {
    if (SERVER_HEADER.test(name)) throw breach(`The hop-by-hop header ${name} is the server's. Leave it out.`)
  }
  const length = getHeader(headers, 'content-length')
  if (length !== undefined && !/^\s*\d+\s*$/.test(length)) {
    throw breach(`Content-Length must be a whole number, but got ${show(length)}.`)
  }
  return {
    status: Number(code),
    reason,
    headers,
    names: headers.map((_, index) => given[index]?.[0] as string),
    length: length === undefined ? undefined : Number(length),
  }
}
