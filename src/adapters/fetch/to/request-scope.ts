import { asByteString } from '../../../environ/encoding.js'
import { parseTarget, type Root, type Target, targetOrigin } from '../../../environ/target.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { getHeader } from '../../../protocol/headers.js'
import { CONNECTION_VERSION, type Extensions, type Header, type HttpScope } from '../../../protocol/scope.js'
import { fromFetchValues } from '../header-values.js'
import type { Origin } from '../platform.js'

// Fetch has no trailers, no interim responses and no way to drop a connection before the head.
const NO_EXTENSIONS: Extensions = /* @__PURE__ */ Object.freeze({})

/** The scope of a `Request`. */
export function fetchScope(request: Request, root: Root, origin: Origin): HttpScope {
  const { url, method } = request
  const base = targetOrigin(url)
  const fragment = url.indexOf('#')
  const rest = asByteString(url.slice(base.length, fragment < 0 ? undefined : fragment))
  const target = parseTarget(rest[0] === '/' ? rest : `/${rest}`, root) as Target
  const scope: HttpScope = {
    type: 'http',
    asgi: CONNECTION_VERSION,
    http_version: origin.http_version ?? '1.1',
    // Fetch leaves `patch` as it was typed.
    method: method.toUpperCase(),
    scheme: base.startsWith('https:') || base.startsWith('wss:') ? 'https' : 'http',
    path: target.path,
    raw_path: target.raw_path,
    query_string: target.query_string,
    root_path: target.root_path,
    headers: fromFetchValues(requestHeaders(request, base)),
    client: origin.client ?? null,
    server: origin.server ?? null,
    state: undefined,
    extensions: NO_EXTENSIONS,
    platform: origin.platform,
  }
  if (target.raw_target !== undefined) scope.raw_target = target.raw_target
  return scope
}

/** The headers, with a Host, and with framing that agrees with the body that the request really has. */
function requestHeaders(request: Request, base: string): Header[] {
  const { method } = request
  // Only workerd gives a GET its body.
  const hasBody = (RUNTIME === 'workerd' || (method !== 'GET' && method !== 'HEAD')) && request.body !== null
  const headers: Header[] = []
  let length: string | undefined
  for (const [name, value] of request.headers) {
    if (name === 'content-length') length = value
    // srvx lets HTTP/2's pseudo-headers through.
    else if (name !== 'transfer-encoding' && name[0] !== ':') headers.push([name, value])
  }
  if (base && getHeader(headers, 'host') === undefined)
    headers.unshift(['host', base.slice(base.indexOf('//') + 2)])
  if (length === '0' || (hasBody && length !== undefined)) headers.push(['content-length', length])
  else if (hasBody) headers.push(['transfer-encoding', 'chunked'])
  return headers
}
