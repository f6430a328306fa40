import type { ClientRequest } from 'node:http'
import { asByteString, percentEncode } from '../../environ/encoding.js'
import { hasParentSegment, rawPath, splitRawPath } from '../../environ/paths.js'
import { search } from '../../environ/target.js'
import { checkHeaders, getHeader, toRawHeaders, withoutHopByHop } from '../../protocol/headers.js'
import { type ConnectionScope, isSecure } from '../../protocol/scope.js'
import { type OwnHeaders, withoutForgeries } from './request-headers.js'
import type { Target } from './target.js'

/** How requests map to the upstream. */
export interface Forwarding {
  target: Target
  stripPrefix: boolean
  changeOrigin: boolean
  rewriteLocation: boolean
  ownHeaders(scope: ConnectionScope): OwnHeaders
  maxHeaderBytes: number | undefined
}

/** A request's head as the upstream gets it, but for the framing of the body. */
export interface ForwardedHead {
  path: string
  host: string | undefined
  /** Names and values in turn. */
  headers: string[]
  own: OwnHeaders
}

const NOT_IN_TARGET = /[^\x21-\xff]/g

/** Whether the upstream could resolve the path to a place outside the part of it that is mounted here. */
export function leavesBase(scope: ConnectionScope, { target, stripPrefix }: Forwarding): boolean {
  const confined = target.base !== '' || (!stripPrefix && Boolean(scope.root_path))
  return confined && hasParentSegment(scope)
}

export function forwardedHead(
  scope: ConnectionScope,
  forwarding: Forwarding,
  own: OwnHeaders,
): ForwardedHead {
  const { prefix, rest } = divide(scope, forwarding)
  const host = getHeader(scope.headers, 'host')
  const headers = withoutForgeries(withoutHopByHop(scope.headers), own)
  const add = (name: string, value: string | undefined): void => {
    if (value && !own.names.includes(name)) headers.push([name, value])
  }
  add('x-forwarded-for', scope.client?.[0])
  add('x-forwarded-proto', isSecure(scope) ? 'https' : 'http')
  add('x-forwarded-host', host)
  add('x-forwarded-prefix', prefix)
  for (const header of own.headers) if (header[0] !== 'host') headers.push(header)
  return {
    path: upstreamTarget(rest, search(scope), forwarding.target),
    host: getHeader(own.headers, 'host') ?? (forwarding.changeOrigin ? undefined : host),
    headers: toRawHeaders(checkHeaders(headers), scope.header_names),
    own,
  }
}

/** Host is set only now, so that TLS has taken the name to verify from the target and not from the client. */
export function applyHead(request: ClientRequest, { path, host, headers }: ForwardedHead): void {
  request.path = path
  if (host) request.setHeader('Host', host)
  for (let i = 0; i < headers.length; i += 2)
    request.appendHeader(headers[i] as string, headers[i + 1] as string)
}

/** The part of the path that moves to a header, and the part that goes to the upstream. */
export function divide(
  scope: ConnectionScope,
  { stripPrefix }: Forwarding,
): { prefix: string; rest: string } {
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
