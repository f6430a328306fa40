import type { App } from '../../protocol/app.js'
import { invalidOption } from '../../protocol/errors.js'
import { deferred } from '../../protocol/promises.js'
import { Host, type HostOptions } from '../host.js'
import { fetchClasses, loadFetchClasses } from './fetch-classes.js'
import { FetchHttpExchange } from './fetch-http-exchange.js'
import { originOf } from './fetch-platform.js'
import { fetchScope } from './fetch-scope.js'

export type ToFetchOptions = HostOptions

/** A fetch handler. Pass on what the host gives beside the request, as the client's address comes from there. */
export interface FetchListener {
  (request: Request, ...hostArgs: unknown[]): Promise<Response>
  /** Waits for open requests, and runs lifespan shutdown. */
  close(): Promise<void>
}

/** Turns an app into a fetch handler, whose promise resolves at the head. Lifespan starts with the first request. */
export function toFetch(app: App, options: ToFetchOptions = {}): FetchListener {
  return fetchListener(new Host(app, options, 'toFetch'))
}

export function fetchListener(host: Host): FetchListener {
  async function listener(request: Request, ...args: unknown[]): Promise<Response> {
    if (typeof request?.url !== 'string' || typeof request.headers?.get !== 'function') {
      throw invalidOption("A fetch handler's first argument", 'a Request (in Hono, c.req.raw)', request)
    }
    const origin = originOf(request, args)
    const scope = fetchScope(request, host.root, origin)
    const exchange = new FetchHttpExchange(scope, request, fetchClasses ?? (await loadFetchClasses()))
    if (origin.waitUntil) {
      const work = deferred()
      exchange.onEnd = work.resolve
      origin.waitUntil(work.promise)
    }
    host.run(exchange)
    exchange.followSignal()
    return exchange.response
  }
  return Object.assign(listener, { close: () => host.close() })
}
