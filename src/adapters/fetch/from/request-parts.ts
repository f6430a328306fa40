import { requestOrigin } from '../../../environ/authority.js'
import { percentEncode } from '../../../environ/encoding.js'
import { rawPath, splitRawPath } from '../../../environ/paths.js'
import { search } from '../../../environ/target.js'
import { getHeader, hasBody, withoutHopByHop } from '../../../protocol/headers.js'
import { type HttpScope, isSecure } from '../../../protocol/scope.js'
import { toFetchValues } from '../header-values.js'
import type { RequestParts } from './request-source.js'

// The URL parser would end at `#`, drop white space, and encode a byte above ASCII as if it were a character.
const UNSAFE_IN_QUERY = /[^!"$-~]/g
// It would also read a backslash as a slash.
const UNSAFE_IN_PATH = /[^!"$-[\]-~]/g
// What it leaves as it is, unless a segment is `.` or `..`.
const PLAIN_PATH = /^\/[\w!$%&'()*+,\-./:;=@~]*$/
const DOT_SEGMENT = /\/(?:\.|%2e)/i
const PLAIN_QUERY = /^[!$-&(-;=?-~]*$/

/** Most servers are asked for one host, over and over. */
let last = { host: 'localhost', secure: false, origin: 'http://localhost' }

/** What a `Request` for this scope is made of. Throws if no URL can hold its host, such as `1.2.3.4.5`. */
export function requestParts(scope: HttpScope, stripPrefix: boolean): RequestParts {
  const { method } = scope
  const announced = hasBody(scope.headers)
  const dropsBody = announced && (method === 'GET' || method === 'HEAD')
  let headers = toFetchValues(withoutHopByHop(scope.headers))
  // The host meets an expectation, and `fetch(request)` would refuse the header.
  if (dropsBody || getHeader(headers, 'expect') !== undefined) {
    headers = headers.filter(([name]) => name !== 'expect' && !(dropsBody && name === 'content-length'))
  }
  return { url: urlOf(scope, stripPrefix), method, headers, hasBody: announced && !dropsBody }
}

/** The target is appended and not resolved, or `//a/b` would name another host. */
function urlOf(scope: HttpScope, stripPrefix: boolean): string {
  const path = (stripPrefix && scope.root_path ? splitRawPath(scope).pathInfo : rawPath(scope)) || '/'
  const query = search(scope)
  if (PLAIN_PATH.test(path) && !DOT_SEGMENT.test(path) && (query === '' || PLAIN_QUERY.test(query)))
    return originOf(scope) + path + query
  return new URL(
    originOf(scope) + percentEncode(path, UNSAFE_IN_PATH) + percentEncode(query, UNSAFE_IN_QUERY),
  ).href
}

function originOf(scope: HttpScope): string {
  const host = getHeader(scope.headers, 'host')
  const secure = isSecure(scope)
  if (host === last.host && secure === last.secure) return last.origin
  const { origin } = new URL(requestOrigin(scope))
  if (host !== undefined) last = { host, secure, origin }
  return origin
}
