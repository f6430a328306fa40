import { requestOrigin } from '../../../environ/authority.js'
import { percentEncode } from '../../../environ/encoding.js'
import { rawPath, splitRawPath } from '../../../environ/paths.js'
import { search } from '../../../environ/target.js'
import { getHeader, hasBody, withoutHopByHop } from '../../../protocol/headers.js'
import { type Header, type HttpScope, isSecure } from '../../../protocol/scope.js'
import { toFetchValues } from '../header-values.js'
import type { RequestParts } from './request-source.js'

// The URL parser would end at `#`, drop white space, and encode a byte above ASCII as if it were a character.
const UNSAFE_IN_QUERY = /[^!"$-~]/g
// It would also read a backslash as a slash.
const UNSAFE_IN_PATH = /[^!"$-[\]-~]/g
// What it leaves as it is. A segment that begins with a dot or an escape may be `.` or `..`.
const PLAIN_PATH = /^(?:\/(?![.%])[\w!$%&'()*+,\-.:;=@~]*)+$/
const PLAIN_QUERY = /^[!$-&(-;=?-~]*$/

/** Most servers are asked for one host, over and over. */
let last = { host: 'localhost', secure: false, origin: 'http://localhost' }

/** What a `Request` for a scope is made of. */
export class ScopeParts implements RequestParts {
  readonly url: string
  readonly method: string
  readonly hasBody: boolean
  private readonly given: readonly Header[]

  /** Throws if no URL can hold the host, such as `1.2.3.4.5`. */
  constructor(scope: HttpScope, stripPrefix: boolean) {
    const { method, headers } = scope
    this.url = urlOf(scope, stripPrefix)
    this.method = method
    this.hasBody = method !== 'GET' && method !== 'HEAD' && hasBody(headers)
    this.given = headers
  }

  /** Worked out on demand, as many handlers never look. */
  get headers(): Header[] {
    // The host meets an expectation, and `fetch(request)` would refuse the header.
    const isKept = ([name, value]: Header): boolean =>
      name !== 'expect' && (name !== 'content-length' || this.hasBody || Number(value) === 0)
    return toFetchValues(withoutHopByHop(this.given).filter(isKept))
  }
}

/** The target is appended and not resolved, or `//a/b` would name another host. */
function urlOf(scope: HttpScope, stripPrefix: boolean): string {
  const path = (stripPrefix && scope.root_path ? splitRawPath(scope).pathInfo : rawPath(scope)) || '/'
  const query = search(scope)
  if (PLAIN_PATH.test(path) && (query === '' || PLAIN_QUERY.test(query)))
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
