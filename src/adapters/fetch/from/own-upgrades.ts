// How a handler upgrades on each runtime. The real upgrade waits for the accept, so that middleware can still refuse it.
import { invalidOption } from '../../../protocol/errors.js'
import type { Platform, WebSocketScope } from '../../../protocol/scope.js'
import { type BunSocketHandlers, SHORTCUT } from '../platform.js'
import { putOffUpgradeOnDeno } from './runtime-internals.js'

/** An upgrade that a handler has asked for. */
export interface OwnUpgrade {
  headers: Headers
  /** Upgrades, and gives the response for the runtime, with the headers as they have passed the middleware. */
  complete(headers: Headers): Response
  /** Tells the handler's end of the socket that the accept has been refused. */
  abandon?(): void
}

/** What a handler is about to be called with. */
export interface Offer {
  scope: WebSocketScope
  request: Request
  context: object
  /** The `websocket` key beside the handler. */
  websocket: unknown
}

/** Readies a handler's arguments. The result tells from its response whether it has upgraded. */
type Watch = (offer: Offer) => (response: Response | undefined) => OwnUpgrade | undefined

interface BunUpgradeOptions {
  headers?: ConstructorParameters<typeof Headers>[0]
  data?: unknown
}

interface WorkerResponse extends Response {
  webSocket?: { accept(): void; close(code: number): void } | null
}

const PROTOCOL = 'sec-websocket-protocol'

/** The host or the runtime writes these. */
export const OF_HANDSHAKE = /^(?:connection|upgrade|sec-websocket-(?:accept|protocol))$/

const onBun: Watch = ({ scope, context, websocket }) => {
  let upgrade: OwnUpgrade | undefined
  const ask = (_request: Request, options: BunUpgradeOptions = {}): boolean => {
    if (upgrade) return false
    upgrade = bunUpgrade(scope, bunSocketData(websocket, options.data), new Headers(options.headers))
    return true
  }
  Object.assign(context, { upgrade: ask })
  return () => upgrade
}

/** What leads the module's one set of websocket handlers to the wrapped ones, which then find their own `data`. */
function bunSocketData(websocket: unknown, data: unknown): object {
  if (typeof websocket !== 'object' || websocket === null) {
    throw invalidOption(
      "For server.upgrade(), the websocket key of fromFetch's argument",
      "Bun's handlers, as in fromFetch({ fetch, websocket })",
      websocket,
    )
  }
  const given = websocket as BunSocketHandlers
  const open: BunSocketHandlers[string] = (ws) => {
    ws.data = data
    return given.open?.(ws)
  }
  return { [SHORTCUT]: Object.create(given, { open: { value: open } }) }
}

function bunUpgrade({ platform, subprotocols }: WebSocketScope, data: object, headers: Headers): OwnUpgrade {
  const { server, request } = platform as Platform & {
    server: { upgrade(request: Request, options: BunUpgradeOptions): boolean }
    request: Request
  }
  // Unless it is told otherwise, Bun takes the first offer.
  if (subprotocols[0] && !headers.has(PROTOCOL)) headers.set(PROTOCOL, subprotocols[0])
  return {
    headers,
    complete(accepted) {
      if (!accepted.has(PROTOCOL)) request.headers.delete(PROTOCOL)
      server.upgrade(request, { headers: accepted, data })
      // Bun ignores the response to a request that it has upgraded.
      return new Response(null, { status: 400 })
    },
  }
}

/** The handler must not upgrade the real request: if that then gets any status but 101, Deno stops the whole server. */
const onDeno: Watch = ({ scope, request }) => {
  const pending = putOffUpgradeOnDeno(scope.platform?.request as Request, request)
  return (response) => {
    if (!pending?.asked) return undefined
    if (response?.status !== 101) return void pending.abandon()
    const { headers } = response
    const complete = (accepted: Headers): Response => {
      for (const name of [...headers.keys()])
        if (name === PROTOCOL || !OF_HANDSHAKE.test(name)) headers.delete(name)
      for (const [name, value] of accepted) headers.append(name, value)
      pending.complete()
      return response
    }
    return { headers, complete, abandon: pending.abandon }
  }
}

const onWorkerd: Watch = () => (response) => {
  const { headers, webSocket } = (response ?? {}) as WorkerResponse
  if (!webSocket) return undefined
  return {
    headers,
    complete: (accepted) => new Response(null, { status: 101, headers: accepted, webSocket } as ResponseInit),
    abandon() {
      webSocket.accept()
      webSocket.close(1001)
    },
  }
}

/** By the name of the platform. */
export const UPGRADE_WATCHES: Record<string, Watch | undefined> = {
  bun: onBun,
  deno: onDeno,
  workerd: onWorkerd,
}
