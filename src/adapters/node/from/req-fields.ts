import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { splitRawPath } from '../../../environ/paths.js'
import { search, targetOrigin, wholeTarget } from '../../../environ/target.js'
import { lowerName, toRawHeaders } from '../../../protocol/headers.js'
import type { ConnectionScope, Header } from '../../../protocol/scope.js'
import { addHeaderLines, replaceHeaderLines } from '../internals.js'

/** What Node's parser sets beside the documented fields. */
interface ParserFields {
  upgrade: boolean
  joinDuplicateHeaders: boolean
  socket: { server?: { joinDuplicateHeaders?: boolean } }
}

/** Fills in a `req` as Node's parser would, and as Express's `app.use(prefix, sub)` would under a mount. */
export function describeRequest(req: IncomingMessage, scope: ConnectionScope): void {
  req.method = scope.type === 'http' ? scope.method : 'GET'
  // `ServerResponse` takes a minor version of 0 to mean no chunks, so HTTP/2 is named only once that exists.
  const old = scope.http_version === '1.0'
  req.httpVersion = old ? '1.0' : '1.1'
  req.httpVersionMajor = 1
  req.httpVersionMinor = old ? 0 : 1
  const parsed = req as IncomingMessage & ParserFields
  parsed.upgrade = scope.type === 'websocket'
  if (parsed.socket.server?.joinDuplicateHeaders) parsed.joinDuplicateHeaders = true
  addHeaderLines(req, toRawHeaders(scope.headers, scope.header_names))
  setUrl(req, scope)
}

/** Brings the host's own `req` in line with the scope, which a mount or middleware may have changed. */
export function amendRequest(req: IncomingMessage, scope: ConnectionScope, socket: Duplex): void {
  const fields = req as object as Record<'socket' | 'client', Duplex>
  fields.socket = socket
  fields.client = socket
  if (!hasHeaders(req.rawHeaders, scope.headers))
    replaceHeaderLines(req, toRawHeaders(scope.headers, scope.header_names))
  setUrl(req, scope)
}

function hasHeaders(raw: readonly string[], headers: readonly Header[]): boolean {
  if (raw.length !== 2 * headers.length) return false
  for (let i = 0; i < headers.length; i++) {
    const header = headers[i] as Header
    if (header[1] !== raw[2 * i + 1] || header[0] !== lowerName(raw[2 * i] as string)) return false
  }
  return true
}

function setUrl(req: IncomingMessage, scope: ConnectionScope): void {
  const origin = targetOrigin(scope.raw_target)
  const { scriptName, pathInfo } = splitRawPath(scope)
  const query = search(scope)
  const pathless = origin !== '' && pathInfo === '/' && scope.raw_target === origin + query
  req.url = origin + (pathless ? '' : pathInfo || '/') + query
  if (scriptName) Object.assign(req, { baseUrl: scriptName, originalUrl: origin + wholeTarget(scope) })
}

export function nameVersion(req: IncomingMessage, scope: ConnectionScope): void {
  if (scope.http_version === '1.1') return
  const major = Number(scope.http_version)
  if (major < 2) return
  req.httpVersion = `${major}.0`
  req.httpVersionMajor = major
  req.httpVersionMinor = 0
}

export function completeRequest(req: IncomingMessage, trailers?: readonly Header[]): void {
  req.complete = true
  if (trailers) addHeaderLines(req, toRawHeaders(trailers))
  req.push(null)
}
