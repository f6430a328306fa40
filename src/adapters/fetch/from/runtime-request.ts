// What a handler is called with on Bun, Deno and workerd: the nearest that can be built to what the runtime gives it.
import type { Receive } from '../../../protocol/app.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { getHeader } from '../../../protocol/headers.js'
import type { Header, HttpScope } from '../../../protocol/scope.js'
import { toFetchValues } from '../header-values.js'
import { outermostPlatform, shortcutOf, withLength } from '../platform.js'
import { bodyStream, type RequestParts, type RequestSource } from './request-source.js'

/** Options that only workerd has. */
interface WorkerInit {
  cf?: unknown
  fetcher?: unknown
}

export function runtimeRequest(
  Native: typeof Request,
  { url, method, headers, hasBody }: RequestParts,
  source: RequestSource,
  scope: HttpScope,
  receive: Receive,
): Request {
  const given = scope.platform?.request
  const own: (Request & WorkerInit) | undefined = given instanceof Native ? given : undefined
  const init: RequestInit & WorkerInit = {
    method,
    headers: own ? headersLike(own, scope.headers, hasBody) : [...headers],
    signal: source.signal,
  }
  if (RUNTIME === 'deno' && hasBody && own?.body && !own.bodyUsed && shortcutOf(receive)?.leaveBody()) {
    // Deno's `fetch` ignores a Content-Length header, and knows the length only of Deno's own stream.
    init.body = own.body
  } else if (hasBody || (own?.body && method !== 'GET' && method !== 'HEAD')) {
    // An empty body is not the same as none.
    const length = getHeader(headers, 'content-length')
    // workerd's own streams take a reader's buffer, and R2 and `fetch` ask them for their length.
    const stream = bodyStream(source, RUNTIME === 'workerd' ? 'bytes' : undefined)
    init.body = withLength(stream, length === undefined ? undefined : Number(length))
    init.duplex = 'half'
  }
  if (!own) return listeningOnDemand(new Native(url, init), source)
  // A copy keeps what no option can give, such as a URL that the runtime has left unparsed.
  const sameUrl = own.url === url || (URL.canParse(own.url) && new URL(own.url).href === url)
  const copyable = sameUrl && (!own.body || (init.body && !own.bodyUsed && !own.body.locked))
  const request = copyable
    ? new Native(own, init)
    : new Native(url, { ...init, redirect: own.redirect, cf: own.cf, fetcher: own.fetcher } as RequestInit)
  // Nothing tells when the handler asks for the signal.
  if (hasBody) source.listen()
  return request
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
  return toFetchValues(headers.filter(isKept))
}

/** The handler's other arguments: the runtime's own, with `scope` added to the first. */
export function runtimeArguments(scope: HttpScope, request: Request): [{ scope: HttpScope }, ...unknown[]] {
  const platform = outermostPlatform(scope)
  if (platform?.name === 'workerd') return [{ ...(platform.env as object), scope }, platform.ctx]
  const host = platform?.name === 'bun' ? platform.server : platform?.info
  if (typeof host !== 'object' || host === null) return [{ scope }]
  // Their members are native: they need the real receiver, and know only the real request.
  const real = (arg: unknown): unknown => (arg === request ? platform?.request : arg)
  const context = new Proxy(
    { scope },
    {
      has: (own, key) => key in own || key in host,
      get(own, key) {
        if (key in own) return Reflect.get(own, key)
        const member: unknown = Reflect.get(host, key)
        return typeof member === 'function'
          ? (...args: unknown[]) => member.apply(host, args.map(real))
          : member
      },
    },
  )
  return [context]
}
