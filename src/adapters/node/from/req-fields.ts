import type { IncomingMessage } from 'node:http'
import { splitRawPath } from '../../../environ/paths.js'
import { search, targetOrigin, wholeTarget } from '../../../environ/target.js'
import { toRawHeaders } from '../../../protocol/headers.js'
import type { ConnectionScope, Header } from '../../../protocol/scope.js'
import { addHeaderLines } from '../internals.js'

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
