import { hasValidHost } from '../../../environ/authority.js'
import { HOST_OPTIONS, Host, type HostOptions, refusal } from '../../../host/host.js'
import type { App } from '../../../protocol/app.js'
import { AsgiError, invalidOption } from '../../../protocol/errors.js'
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { checkOptions } from '../../../protocol/options.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { type FetchClasses, fetchClasses } from '../fetch-classes.js'
import { originOf } from '../platform.js'
import { FetchHttpExchange } from './http-exchange.js'
import { fetchScope } from './request-scope.js'

export type ToFetchOptions = HostOptions

/** A fetch handler. Pass on what the host gives beside the request, as the client's address comes from there. */
export interface FetchListener {
  (request: Request, ...hostArgs: unknown[]): Promise<Response>
  /** Waits for open requests, and runs lifespan shutdown. */
  close(): Promise<void>
}

// As long as `waitUntil` keeps work alive behind a response.
const WORKERS_STARTUP_MS = 30_000

/** A call of the app that is under way. */
interface Call {
  readonly response: Promise<Response>
  onEnd: (() => void) | undefined
}

/** Turns an app into a fetch handler, whose promise resolves at the head. Lifespan starts with the first request. */
export function toFetch(app: App, options: ToFetchOptions = {}): FetchListener {
  const host = new Host(app, options, 'toFetch')
  checkOptions('toFetch', options, HOST_OPTIONS)
  return fetchListener(host, (scope, request, classes) => serveRequest(host, scope, request, classes))
}

export function serveRequest(host: Host, scope: HttpScope, request: Request, classes: FetchClasses): Call {
  const exchange = new FetchHttpExchange(scope, request, classes)
  // Some hosts paste the Host header into the URL, where one that is no host would change the path.
  host.run(exchange, hasValidHost(scope.headers) ? undefined : refusal(400))
  exchange.followSignal()
  return exchange
}

export function fetchListener(
  host: Host,
  serve: (scope: HttpScope, request: Request, classes: FetchClasses) => Call,
): FetchListener {
  let reportedContext = false
  async function listener(request: Request, ...args: unknown[]): Promise<Response> {
    if (typeof request?.url !== 'string' || typeof request.headers?.get !== 'function') {
      throw invalidOption("A fetch handler's first argument", 'a Request (in Hono, c.req.raw)', request)
    }
    const origin = originOf(request, args)
    const scope = fetchScope(request, host.root, origin)
    const call = serve(scope, request, fetchClasses())
    if (origin.waitUntil) origin.waitUntil(lifeOf(call, host))
    else if (RUNTIME === 'workerd') {
      lifeOf(call, host)
      if (!reportedContext) host.report(noContext(), scope)
      reportedContext = true
    }
    return call.response
  }
  return Object.assign(listener, { close: () => host.close() })
}

/** Resolves when the app has returned. */
async function lifeOf(call: Call, host: Host): Promise<void> {
  // workerd cancels a request that waits for no I/O of its own, such as a quiet event stream. A timer counts as I/O.
  // It also ends the wait for a start-up that has died with the request that began it.
  const timer =
    RUNTIME === 'workerd' ? setInterval(() => host.failStartup(startupLost()), WORKERS_STARTUP_MS) : undefined
  await new Promise<void>((resolve) => {
    call.onEnd = resolve
  })
  clearInterval(timer)
}

function noContext(): AsgiError {
  return new AsgiError(
    'ERR_ASGI_NO_CONTEXT',
    'Without ctx, Workers may cancel work after the response. Call handler(request, env, ctx).',
  )
}

function startupLost(): AsgiError {
  return new AsgiError(
    'ERR_ASGI_STARTUP_FAILED',
    `Lifespan startup did not end within ${WORKERS_STARTUP_MS} ms, after which Workers may drop it.`,
  )
}
