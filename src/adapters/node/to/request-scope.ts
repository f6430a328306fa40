import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import type { Server, Socket } from 'node:net'
import { decodePath } from '../../../environ/encoding.js'
import { parseTarget, type Root, type Target, targetOrigin } from '../../../environ/target.js'
import { fromRawHeaders, getHeader } from '../../../protocol/headers.js'
import {
  CONNECTION_VERSION,
  type Extensions,
  type HttpScope,
  type Platform,
} from '../../../protocol/scope.js'

/** What Express and Connect add to a request that they pass to a mounted handler. */
interface Mounted {
  url?: string
  app?: unknown
  baseUrl?: unknown
  originalUrl?: unknown
}

type Endpoints = Pick<HttpScope, 'client' | 'server' | 'scheme'>

const NO_TARGET: Target = { path: '/', raw_path: '/', query_string: '', root_path: '' }
const endpoints = /* @__PURE__ */ new WeakMap<object, Endpoints>()

export function asHttp2(req: IncomingMessage): Http2ServerRequest | undefined {
  return req.httpVersionMajor === 2 && 'stream' in req ? (req as unknown as Http2ServerRequest) : undefined
}

/** The target of a request below `root` and the mounts of an outer app, or `undefined` if it is malformed. */
export function requestTarget(req: Mounted, root: Root): Target | undefined {
  const { url = '/', originalUrl } = req
  const prefix = typeof originalUrl === 'string' ? mountPrefix(req, originalUrl) : ''
  if (prefix === '') return parseTarget(url, root)
  const mounted = { text: root.text + decodePath(prefix), raw: root.raw + prefix }
  const target = parseTarget(url, mounted)
  // At the mount point itself, the outer app has added a slash that the client did not send.
  const bare = pathOf(url) === '/' && pathOf(originalUrl as string) === prefix
  return target && bare ? { ...target, path: mounted.text, raw_path: mounted.raw } : target
}

/** The scope of a request. With no target it serves only to refuse the request. */
export function requestScope(
  req: IncomingMessage,
  target: Target = NO_TARGET,
  extensions: Extensions,
  platform: Platform,
): HttpScope {
  const { client, server, scheme } = endpointsOf(req.socket)
  const names: string[] = []
  const scope: HttpScope = {
    type: 'http',
    asgi: CONNECTION_VERSION,
    http_version: req.httpVersionMajor === 2 ? '2' : req.httpVersion,
    method: req.method ?? 'GET',
    scheme,
    path: target.path,
    raw_path: target.raw_path,
    query_string: target.query_string,
    root_path: target.root_path,
    path_params: undefined,
    headers: fromRawHeaders(req.rawHeaders, names),
    header_names: names,
    client,
    server,
    state: undefined,
    extensions,
    platform,
  }
  if (target.raw_target !== undefined) scope.raw_target = target.raw_target
  const http2 = asHttp2(req)
  if (http2) adaptHttp2(scope, http2)
  return scope
}

/** Makes the headers of an HTTP/2 request read like those of HTTP/1.1 (RFC 9113, 8.3.1). */
function adaptHttp2(scope: HttpScope, req: Http2ServerRequest): void {
  const authority = getHeader(scope.headers, ':authority')
  const headers = scope.headers.filter(
    ([name]) => name[0] !== ':' && (name !== 'host' || authority === undefined),
  )
  if (authority !== undefined) headers.unshift(['host', authority])
  if (!req.stream.endAfterHeaders && getHeader(headers, 'content-length') === undefined) {
    headers.push(['transfer-encoding', 'chunked'])
  }
  scope.headers = headers
  scope.header_names = undefined
}

function pathOf(target: string): string {
  return target.slice(targetOrigin(target).length).split('?', 1)[0] as string
}

/** Express says where it has mounted a handler. Connect only leaves the whole URL beside the remainder. */
function mountPrefix({ url = '/', app, baseUrl }: Mounted, originalUrl: string): string {
  if (app && typeof baseUrl === 'string') return baseUrl
  const whole = pathOf(originalUrl)
  const rest = pathOf(url)
  if (whole.endsWith(rest)) return whole.slice(0, whole.length - rest.length)
  return rest === '/' ? whole : ''
}

/** Read once for each connection, as a socket forgets its addresses when it closes. */
function endpointsOf(socket: Socket & { encrypted?: boolean; server?: Server }): Endpoints {
  let known = endpoints.get(socket)
  if (known === undefined) {
    const { remoteAddress, remotePort = 0, localAddress, localPort = 0 } = socket
    const unixPath = localAddress === undefined ? socket.server?.address() : undefined
    known = {
      scheme: socket.encrypted ? 'https' : 'http',
      client: remoteAddress ? [remoteAddress, remotePort] : null,
      server: localAddress
        ? [localAddress, localPort]
        : typeof unixPath === 'string'
          ? [unixPath, null]
          : null,
    }
    // Every request on the connection shares these, so none may change them for the next.
    Object.freeze(known.client)
    Object.freeze(known.server)
    endpoints.set(socket, known)
  }
  return known
}
