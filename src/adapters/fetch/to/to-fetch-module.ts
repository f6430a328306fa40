import { hasValidHost } from '../../../environ/authority.js'
import { HOST_OPTIONS, Host, refusal } from '../../../host/host.js'
import type { App } from '../../../protocol/app.js'
import { getHeader, headerTokens, offeredSubprotocols } from '../../../protocol/headers.js'
import { withLimits } from '../../../protocol/limits.js'
import { checkOptions } from '../../../protocol/options.js'
import { type Extensions, type HttpScope, websocketScope } from '../../../protocol/scope.js'
import { fetchListener, serveRequest, type ToFetchOptions } from './to-fetch.js'
import { bunHandlers, upgradeOnBun } from './websocket/bun.js'
import { upgradeOnDeno } from './websocket/deno.js'
import { FetchWebSocketExchange } from './websocket/exchange.js'
import type { Upgrade } from './websocket/runtime-socket.js'
import { upgradeOnWorkerd } from './websocket/workerd.js'

export interface ToFetchModuleOptions extends ToFetchOptions {
  /** The largest websocket message; a larger one closes with 1009. Default 16 MiB; 0 leaves it to the host. */
  maxMessageBytes?: number
  /** How much may wait for a websocket's `receive`; more closes with 1013. Default 16 MiB. */
  maxQueuedBytes?: number
}

/** What Bun, `deno serve` and Workers each take as a default export. */
export interface FetchModule {
  fetch(request: Request, ...hostArgs: unknown[]): Promise<Response>
  /** Bun's websocket handlers. */
  websocket: { message(socket: unknown, data: unknown): void }
  /** Lifts Bun's limit of 128 MiB on an upload, as bodies are streamed. */
  maxRequestBodySize: number
  /** Closes websockets with 1012, waits for open requests, and runs lifespan shutdown. */
  close(): Promise<void>
}

const SOCKET_LIMITS = { maxMessageBytes: 16_777_216, maxQueuedBytes: 16_777_216 }
const EXTENSIONS: Extensions = /* @__PURE__ */ Object.freeze({ 'websocket.http.response': {} })
const UPGRADES: Record<string, Upgrade> = {
  bun: upgradeOnBun,
  deno: upgradeOnDeno,
  workerd: upgradeOnWorkerd,
}
// RFC 6455, 4.2.1: sixteen bytes in base64.
const KEY = /^[+/0-9A-Za-z]{22}==$/

/** Turns an app into a module for Bun, Deno and Workers, websockets included. Other hosts get HTTP alone. */
export function toFetchModule(app: App, options: ToFetchModuleOptions = {}): FetchModule {
  const host = new Host(app, options, 'toFetchModule')
  checkOptions('toFetchModule', options, {
    ...HOST_OPTIONS,
    maxMessageBytes: 'checked',
    maxQueuedBytes: 'checked',
  })
  const limits = withLimits(SOCKET_LIMITS, options)
  const listener = fetchListener(host, (scope, request, classes) => {
    const upgrade = offersWebSocket(scope) ? UPGRADES[scope.platform?.name ?? ''] : undefined
    if (!upgrade) return serveRequest(host, scope, request, classes)
    const opening = websocketScope({ ...scope, extensions: EXTENSIONS }, offeredSubprotocols(scope.headers))
    const exchange = new FetchWebSocketExchange(opening, request, classes, upgrade, limits, host)
    host.run(exchange, isValidHandshake(scope) ? undefined : refusal(400))
    return exchange
  })
  return {
    fetch: listener,
    websocket: bunHandlers(limits.maxMessageBytes),
    maxRequestBodySize: Number.MAX_SAFE_INTEGER,
    close: listener.close,
  }
}

function offersWebSocket({ method, headers }: HttpScope): boolean {
  return (
    method === 'GET' &&
    getHeader(headers, 'upgrade')?.toLowerCase() === 'websocket' &&
    headerTokens(headers, 'connection').includes('upgrade')
  )
}

/** The hosts check this only at the accept, by when the app would take the websocket for open. */
function isValidHandshake({ headers }: HttpScope): boolean {
  return (
    hasValidHost(headers) &&
    getHeader(headers, 'sec-websocket-version') === '13' &&
    KEY.test(getHeader(headers, 'sec-websocket-key') ?? '')
  )
}
