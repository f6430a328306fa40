import type { ClientRequest } from 'node:http'
import { requestOrigin } from '../../environ/authority.js'
import { asByteString, percentEncode } from '../../environ/encoding.js'
import { hasParentSegment, hasPrefix, rawPath, splitRawPath } from '../../environ/paths.js'
import { search } from '../../environ/target.js'
import { checkHeaders, getHeader, toRawHeaders, withoutHopByHop } from '../../protocol/headers.js'
import { type ConnectionScope, type Header, isSecure } from '../../protocol/scope.js'
import type { Target } from './target.js'

/** How requests map to the upstream. */
export interface Forwarding {
  target: Target
  stripPrefix: boolean
  changeOrigin: boolean
  rewriteLocation: boolean
  /** Added to each request, in place of any of the same name. */
  headers: readonly Header[]
}

/** A request's head as the upstream gets it, but for the framing of the body. */
export interface ForwardedHead {
  path: string
  host: string | undefined
  /** Names and values in turn. */
  headers: string[]
}

// What the proxy says for itself. Some servers read `_` as `-`, and CGI programs take `Proxy` for their own setting.
const WITHHELD =
  /^(?:host|content-length|expect|proxy|forwarded|x[-_]forwarded[-_](?:for|host|port|prefix|proto|protocol|scheme|ssl))$/
const NOT_IN_TARGET = /[^\x21-\xff]/g

/** Whether the upstream could resolve the path to a place outside the part of it that is mounted here. */
export function leavesBase(scope: ConnectionScope, { target, stripPrefix }: Forwarding): boolean {
  const confined = target.base !== '' || (!stripPrefix && Boolean(scope.root_path))
  return confined && hasParentSegment(scope)
}

export function forwardedHead(scope: ConnectionScope, forwarding: Forwarding): ForwardedHead {
  const { prefix, rest } = divide(scope, forwarding)
  const host = getHeader(scope.headers, 'host')
  let headers = withoutHopByHop(scope.headers).filter((header) => !WITHHELD.test(header[0]))
  if (scope.client) headers.push(['x-forwarded-for', scope.client[0]])
  headers.push(['x-forwarded-proto', isSecure(scope) ? 'https' : 'http'])
  if (host) headers.push(['x-forwarded-host', host])
  if (prefix) headers.push(['x-forwarded-prefix', prefix])
  const own = forwarding.headers
  if (own.length > 0) {
    headers = [...headers, ...own].filter(
      (header) => header[0] !== 'host' && (own.includes(header) || getHeader(own, header[0]) === undefined),
    )
  }
  return {
    path: upstreamTarget(rest, search(scope), forwarding.target),
    host: getHeader(own, 'host') ?? (forwarding.changeOrigin ? undefined : host),
    headers: toRawHeaders(checkHeaders(headers), scope.header_names),
  }
}

/** Host is set only now, so that TLS has taken the name to verify from the target and not from the client. */
export function applyHead(request: ClientRequest, { path, host, headers }: ForwardedHead): void {
  request.path = path
  if (host) request.setHeader('Host', host)
  for (let i = 0; i < headers.length; i += 2)
    request.appendHeader(headers[i] as string, headers[i + 1] as string)
}

/** Turns a Location that names the upstream's own address into the one by which the client reaches that place. */
export function publicLocation(location: string, scope: ConnectionScope, forwarding: Forwarding): string {
  const { origin, base } = forwarding.target
  if (!forwarding.rewriteLocation || !URL.canParse(location)) return location
  const url = new URL(location)
  if (url.origin !== origin || !hasPrefix(url.pathname, base)) return location
  const path = divide(scope, forwarding).prefix + url.pathname.slice(base.length)
  return requestOrigin(scope) + (path || '/') + url.search + url.hash
}

function divide(scope: ConnectionScope, { stripPrefix }: Forwarding): { prefix: string; rest: string } {
  if (!stripPrefix) return { prefix: '', rest: rawPath(scope) }
  const { scriptName, pathInfo } = splitRawPath(scope)
  return { prefix: scriptName, rest: pathInfo }
}

function upstreamTarget(rest: string, query: string, target: Target): string {
  if (rest === '*') return rest
  const path = rest ? target.base + rest : target.path
  const joined = target.query ? `?${target.query}${query.length > 1 ? `&${query.slice(1)}` : ''}` : query
  // Not every Node checks a path that is set late, and middleware may have written the query.
  return percentEncode(asByteString(path + joined), NOT_IN_TARGET)
}
