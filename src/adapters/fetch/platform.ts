import { RUNTIME } from '../../protocol/fetch-response/runtime.js'
import type { ConnectionScope, Platform } from '../../protocol/scope.js'

declare const FixedLengthStream: new (length: number) => TransformStream

/** What a host tells of a request, beside the `Request`. */
export interface Origin extends Pick<ConnectionScope, 'client' | 'server'> {
  platform: Platform
  http_version?: string
  /** Keeps the host from ending the app's work with the response. */
  waitUntil?: (work: Promise<void>) => void
}

interface Address {
  address?: string
  hostname?: string
  port?: number
}

/** The second argument on Bun, on Deno and from `fromFetch`. On Workers it is `env`, whose keys are the user's. */
interface HostArgument {
  requestIP?(request: Request): Address | null
  remoteAddr?: Address
  scope?: ConnectionScope
}

interface Waiter {
  waitUntil?(work: Promise<void>): void
}

/** What srvx and Cloudflare add to a request. */
interface ServerRequest extends Waiter {
  ip?: string
  cf?: { httpProtocol?: string }
}

/** A key of a fetch host's own `receive` and `send`. Middleware that wraps one of them does not pass it on. */
export const SHORTCUT = /* @__PURE__ */ Symbol()

/** How `fromFetch` passes a runtime's own objects, where messages would lose what the runtime knows of them. */
export interface Shortcut {
  /** Returns this Response as it is, in place of the one that the messages describe. */
  handOver(response: Response): void
  /** Leaves the request's body to the caller, unless `receive` has begun on it. */
  leaveBody(): boolean
}

export function shortcutOf(receiveOrSend: object): Shortcut | undefined {
  return (receiveOrSend as { [SHORTCUT]?: Shortcut })[SHORTCUT]
}

/**
 * The handshakes that a wrapped handler has upgraded, by the runtime's request. At the accept the host calls the function
 * with the headers of the 101, returns its response, and leaves the socket alone.
 */
export const ownUpgrades = /* @__PURE__ */ new WeakMap<Request, (headers: Headers) => Response>()

/** The `websocket` key of a Bun server. A socket whose `data` has such an object under `SHORTCUT` belongs to that one. */
export type BunSocketHandlers = Record<string, (ws: { data: unknown }, ...args: unknown[]) => unknown>

/** Bun cuts a response that is quiet for ten seconds, as an event stream may well be. */
export function liftIdleTimeout({ name, server, request }: Platform): void {
  if (name === 'bun') (server as { timeout?(request: unknown, seconds: number): void }).timeout?.(request, 0)
}

/** workerd ignores a Content-Length header, and goes by the kind of stream. */
export function withLength(body: ReadableStream, length: number | undefined): ReadableStream {
  return length !== undefined && RUNTIME === 'workerd'
    ? body.pipeThrough(new FixedLengthStream(length))
    : body
}

/** The platform of the runtime's own server, also behind further pairs of `fromFetch` and `toFetch`. */
export function outermostPlatform({ platform }: ConnectionScope): Platform | undefined {
  const outer =
    platform?.name === 'fetch' ? (platform.args as (HostArgument | undefined)[])?.[0]?.scope : undefined
  return outer?.asgi ? outermostPlatform(outer) : platform
}

/** Recognises a host by what it passes to a handler. */
export function originOf(request: Request, args: readonly unknown[]): Origin {
  const { scope, requestIP, remoteAddr } = (args[0] ?? {}) as HostArgument
  if (scope?.asgi && Array.isArray(scope.headers)) {
    const { client, server, http_version } = scope
    const waitUntil = waitUntilOf(outermostPlatform(scope)?.ctx)
    return { platform: { name: 'fetch', request, args }, client, server, http_version, waitUntil }
  }
  if (RUNTIME === 'workerd') {
    // Anywhere else a client could send this header itself.
    const address = request.headers.get('cf-connecting-ip') ?? undefined
    const [env, ctx] = args
    return {
      platform: { name: 'workerd', request, env, ctx },
      client: clientAt({ address }),
      http_version: /^HTTP\/(1\.[01]|[23])/.exec((request as ServerRequest).cf?.httpProtocol ?? '')?.[1],
      waitUntil: waitUntilOf(ctx) ?? waitUntilOf(request),
    }
  }
  if (typeof requestIP === 'function') {
    const [server] = args
    return { platform: { name: 'bun', request, server }, client: clientAt(requestIP.call(server, request)) }
  }
  if (remoteAddr) {
    // Deno does not tell the version, but HTTP/1.1 needs a Host header and HTTP/2 has `:authority` in its place.
    const http_version = request.headers.has('host') || request.headers.has('connection') ? '1.1' : '2'
    return { platform: { name: 'deno', request, info: args[0] }, client: clientAt(remoteAddr), http_version }
  }
  const platform = { name: 'fetch', request, args }
  return {
    platform,
    client: clientAt({ address: (request as ServerRequest).ip }),
    waitUntil: waitUntilOf(request),
  }
}

function waitUntilOf(owner: unknown): Origin['waitUntil'] {
  return (owner as Waiter | undefined)?.waitUntil?.bind(owner)
}

function clientAt(peer: Address | null): Origin['client'] {
  const host = peer?.address ?? peer?.hostname
  return host ? [host, peer?.port ?? 0] : null
}
