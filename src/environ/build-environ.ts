import { type ConnectionScope, isSecure } from '../protocol/scope.js'
import { requestAuthority } from './authority.js'
import { percentDecode } from './encoding.js'
import { splitRawPath } from './paths.js'
import { wholeTarget } from './target.js'

/** CGI variables. Every value is a byte string, as in PEP 3333. */
export interface Environ {
  REQUEST_METHOD: string
  SCRIPT_NAME: string
  PATH_INFO: string
  QUERY_STRING: string
  REQUEST_URI: string
  REQUEST_SCHEME: string
  SERVER_NAME: string
  SERVER_PORT: string
  SERVER_PROTOCOL: string
  [name: string]: string
}

// `X_User` and `X.User` would pass for `X-User`, which a proxy in front may be guarding.
const SAFE_NAME = /^[A-Za-z0-9-]+$/

// Clients choose the names, so the cache has a bound and starts afresh when it is full.
const MAX_CACHED_NAMES = 256
const variableNames = /* @__PURE__ */ new Map<string, string>()

/** The variable that holds a header, or the empty string if none may. */
function variableOf(header: string): string {
  let variable = variableNames.get(header)
  if (variable !== undefined) return variable
  const upper = header.toUpperCase().replaceAll('-', '_')
  // HTTP_PROXY would redirect the program's own requests (httpoxy).
  if (!SAFE_NAME.test(header) || upper === 'PROXY') variable = ''
  else variable = upper === 'CONTENT_TYPE' || upper === 'CONTENT_LENGTH' ? upper : `HTTP_${upper}`
  if (variableNames.size >= MAX_CACHED_NAMES) variableNames.clear()
  if (header.length <= 64) variableNames.set(header, variable)
  return variable
}

/** The CGI variables of a request (RFC 3875, 4.1). */
export function buildEnviron(scope: ConnectionScope): Environ {
  const { scriptName, pathInfo } = splitRawPath(scope)
  const { name, port } = requestAuthority(scope)
  const environ: Environ = {
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_SOFTWARE: 'asgi-bridge',
    REQUEST_METHOD: scope.type === 'http' ? scope.method : 'GET',
    SCRIPT_NAME: percentDecode(scriptName),
    PATH_INFO: percentDecode(pathInfo),
    QUERY_STRING: scope.query_string ?? '',
    REQUEST_URI: wholeTarget(scope),
    REQUEST_SCHEME: isSecure(scope) ? 'https' : 'http',
    SERVER_NAME: name,
    SERVER_PORT: String(port),
    SERVER_PROTOCOL: `HTTP/${scope.http_version}`,
  }
  if (isSecure(scope)) environ.HTTPS = 'on'
  if (scope.client) {
    environ.REMOTE_ADDR = scope.client[0]
    environ.REMOTE_PORT = String(scope.client[1])
  }
  if (typeof scope.server?.[1] === 'number') environ.SERVER_ADDR = scope.server[0]

  for (const [header, value] of scope.headers) {
    const key = variableOf(header)
    if (key === '') continue
    const earlier = environ[key]
    environ[key] = earlier === undefined ? value : `${earlier}${key === 'HTTP_COOKIE' ? '; ' : ', '}${value}`
  }
  return environ
}
