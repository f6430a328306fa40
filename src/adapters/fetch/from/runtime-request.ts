// The request that a handler gets on Bun, Deno and workerd: the nearest that can be built to what the runtime gives it.
import type { Receive } from '../../../protocol/app.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { hasBody as announcesBody, getHeader } from '../../../protocol/headers.js'
import type { ConnectionScope, Header, HttpScope } from '../../../protocol/scope.js'
import { toFetchValues } from '../header-values.js'
import { shortcutOf, withLength } from '../platform.js'
import { bodyStream, type RequestParts, type RequestSource } from './request-source.js'

/** Options that only workerd has. */
interface WorkerInit {
  cf?: unknown
  fetcher?: unknown
}

const BODY_MEMBERS = ['body', 'bodyUsed', 'arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text']

/** The request that the server of Bun, Deno or workerd has made for a scope. */
export function ownRequest({ platform }: ConnectionScope): (Request & WorkerInit) | undefined {
  return RUNTIME !== 'node' && platform?.request instanceof Request ? platform.request : undefined
}

export function runtimeRequest(
  Native: typeof Request,
  parts: RequestParts,
  source: RequestSource,
  scope: HttpScope,
  receive: Receive,
): Request {
  const { url, method } = parts
  const own = ownRequest(scope)
  const bodyless = method === 'GET' || method === 'HEAD'
  // Only workerd gives a GET its body.
  const hasBody =
    parts.hasBody || (RUNTIME === 'workerd' && Boolean(own?.body) && announcesBody(scope.headers))
  const headers = own ? headersLike(own, scope.headers, hasBody) : [...parts.headers]
  const init: RequestInit & WorkerInit = { headers, signal: source.signal }
  const takesOwnBody = (): boolean | undefined =>
    hasBody && !own?.bodyUsed && shortcutOf(receive)?.leaveBody()
  if (bodyless && own?.body && method === own.method && takesOwnBody()) {
    // workerd gives a GET a body only from another request.
    source.listen()
    return new Native(new Native(url, own), init)
  }
  if (RUNTIME === 'deno' && own?.body && takesOwnBody()) {
    // Deno's `fetch` ignores a Content-Length header, and knows the length only of Deno's own stream.
    init.body = own.body
  } else if (hasBody || (own?.body && !bodyless)) {
    // An empty body is not the same as none.
    const length = getHeader(headers, 'content-length')
    // workerd's own streams take a reader's buffer, and R2 and `fetch` ask them for their length.
    const stream = bodyStream(source, RUNTIME === 'workerd' ? 'bytes' : undefined)
    init.body = withLength(stream, length === undefined ? undefined : Number(length))
    init.duplex = 'half'
  }
  if (!own) return listeningOnDemand(new Native(url, { ...init, method }), source)
  const request =
    bodyless && init.body
      ? getWithBody(Native, url, method, init, own)
      : requestLike(Native, own, url, method, init)
  // Nothing tells when the handler asks for the signal.
  if (hasBody) source.listen()
  return request
}

/** On workerd, a GET whose body comes through middleware. It reads as its twin does, which is a POST. */
function getWithBody(
  Native: typeof Request,
  url: string,
  method: string,
  init: RequestInit,
  own: Request & WorkerInit,
): Request {
  const { redirect, cf, fetcher } = own
  const twin = new Native(url, { ...init, method: 'POST' })
  const request = new Native(url, { ...init, method, body: null, redirect, cf, fetcher } as RequestInit)
  for (const key of BODY_MEMBERS) {
    const get = (): unknown => {
      const member: unknown = Reflect.get(twin, key)
      return typeof member === 'function' ? member.bind(twin) : member
    }
    Object.defineProperty(request, key, { get, configurable: true })
  }
  return request
}

function requestLike(
  Native: typeof Request,
  own: Request & WorkerInit,
  url: string,
  method: string,
  init: RequestInit,
): Request {
  // A copy keeps what no option can give, such as a URL that the runtime has left unparsed.
  const sameUrl = own.url === url || (URL.canParse(own.url) && new URL(own.url).href === url)
  if (sameUrl && (!own.body || (init.body && !own.bodyUsed && !own.body.locked)))
    return new Native(own, { ...init, method })
  const { redirect, cf, fetcher } = own
  const request = new Native(url, { ...init, method, redirect, cf, fetcher } as RequestInit)
  const shown = withQueryOf(own.url, url)
  return request.url === shown && request.redirect === redirect
    ? request
    : showing(request, { url: shown, redirect })
}

/** Deno and workerd leave a `'` in the query as it came, and the URL parser escapes it. */
function withQueryOf(ownUrl: string, url: string): string {
  const query = /\?.*/.exec(ownUrl)?.[0]
  const parsed = query?.replaceAll("'", '%27')
  return parsed && url.endsWith(parsed) ? url.slice(0, -parsed.length) + query : url
}

/** Gives an object members that its constructor does not take. */
function showing<T extends object>(object: T, members: object): T {
  for (const [key, value] of Object.entries(members))
    Object.defineProperty(object, key, { value, configurable: true })
  return object
}

/** Behind `toNode` the body stays unread until it is wanted, so that a 404 can fall through to an outer app. */
function listeningOnDemand(request: Request, source: RequestSource): Request {
  const get = (): AbortSignal => {
    source.listen()
    return source.signal
  }
  return Object.defineProperty(request, 'signal', { get, configurable: true })
}

/** These runtimes leave hop-by-hop headers in. A scope always has a Host and framing, which they may not have had. */
function headersLike(own: Request, headers: Header[], hasBody: boolean): Header[] {
  const isKept = ([name, value]: Header): boolean => {
    if (name === 'host') return own.headers.has(name) || value !== new URL(own.url).host
    if (name === 'transfer-encoding') return hasBody && own.headers.has(name)
    return name !== 'content-length' || hasBody || value === '0'
  }
  const kept = headers.filter(isKept)
  // Bun and Deno drop the body of a GET and leave its framing, which a scope without a body must not have.
  for (const name of own.body || hasBody ? [] : ['content-length', 'transfer-encoding']) {
    const value = own.headers.get(name)
    if (value !== null && getHeader(kept, name) === undefined) kept.push([name, value])
  }
  return toFetchValues(kept)
}
