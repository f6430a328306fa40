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

/** What srvx adds to a request. */
interface ServerRequest extends Waiter {
  ip?: string
}

/** Bun cuts a response that is quiet for ten seconds, as an event stream may well be. */
export function liftIdleTimeout({ name, server, request }: Platform): void {
  if (name === 'bun') (server as { timeout?(request: unknown, seconds: number): void }).timeout?.(request, 0)
}

/** workerd ignores a Content-Length header, and goes by the kind of stream. */
export function withLength(body: ReadableStream, length: number | undefined): ReadableStream {
  return length !== undefined && onWorkers() ? body.pipeThrough(new FixedLengthStream(length)) : body
}

export function onWorkers(): boolean {
  return 'WebSocketPair' in globalThis
}

/** Recognises a host by what it passes to a handler. */
export function originOf(request: Request, args: readonly unknown[]): Origin {
  const { scope, requestIP, remoteAddr } = (args[0] ?? {}) as HostArgument
  if (scope?.asgi && Array.isArray(scope.headers)) {
    const { client, server, http_version } = scope
    return { platform: { name: 'fetch', request, args }, client, server, http_version }
  }
  if (onWorkers()) {
    // Anywhere else a client could send this header itself.
    const address = request.headers.get('cf-connecting-ip') ?? undefined
    const [env, ctx] = args as [unknown, Waiter | undefined]
    const platform = { name: 'workerd', request, env, ctx }
    return { platform, client: clientAt({ address }), waitUntil: ctx?.waitUntil?.bind(ctx) }
  }
  if (typeof requestIP === 'function') {
    const [server] = args
    return { platform: { name: 'bun', request, server }, client: clientAt(requestIP.call(server, request)) }
  }
  if (remoteAddr) return { platform: { name: 'deno', request, info: args[0] }, client: clientAt(remoteAddr) }
  const { ip, waitUntil } = request as ServerRequest
  const platform = { name: 'fetch', request, args }
  return { platform, client: clientAt({ address: ip }), waitUntil: waitUntil?.bind(request) }
}

function clientAt(peer: Address | null): Origin['client'] {
  const host = peer?.address ?? peer?.hostname
  return host ? [host, peer?.port ?? 0] : null
}
