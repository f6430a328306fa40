import { requestOrigin } from '../../../environ/authority.js'
import { percentEncode } from '../../../environ/encoding.js'
import { rawPath, splitRawPath } from '../../../environ/paths.js'
import { search } from '../../../environ/target.js'
import { hasBody, withoutHopByHop } from '../../../protocol/headers.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { toFetchValues } from '../header-values.js'
import type { RequestParts } from './incoming-request.js'

// The URL parser would end at `#`, drop white space, and encode a byte above ASCII as if it were a character.
const UNSAFE_IN_QUERY = /[^!"$-~]/g
// It would also read a backslash as a slash.
const UNSAFE_IN_PATH = /[^!"$-[\]-~]/g

/** What a `Request` for this scope is made of. */
export function requestParts(scope: HttpScope, stripPrefix: boolean): RequestParts {
  const { method } = scope
  const path = (stripPrefix ? splitRawPath(scope).pathInfo : rawPath(scope)) || '/'
  const target = percentEncode(path, UNSAFE_IN_PATH) + percentEncode(search(scope), UNSAFE_IN_QUERY)
  const announced = hasBody(scope.headers)
  const dropsBody = announced && (method === 'GET' || method === 'HEAD')
  let headers = toFetchValues(withoutHopByHop(scope.headers))
  // The host meets an expectation, and `fetch(request)` would refuse the header.
  if (announced) {
    headers = headers.filter(([name]) => name !== 'expect' && !(dropsBody && name === 'content-length'))
  }
  // The target is appended and not resolved, or `//a/b` would name another host.
  return { url: requestOrigin(scope) + target, method, headers, hasBody: announced && !dropsBody }
}
