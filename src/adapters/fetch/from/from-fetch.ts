import { hasValidHost } from '../../../environ/authority.js'
import { type App, foreignKind, notAnApp, type Receive, type Send } from '../../../protocol/app.js'
import { invalidOption } from '../../../protocol/errors.js'
import { checkOptions } from '../../../protocol/options.js'
import { DONE } from '../../../protocol/promises.js'
import { respond } from '../../../protocol/respond.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { type FetchKit, loadFetchKit } from './fetch-kit.js'
import { type FetchHandler, HandlerCall } from './handler-call.js'
import { serveHandshake } from './handshake.js'
import { ScopeParts } from './request-parts.js'

export interface FromFetchOptions {
  /** Whether the URL leaves out `root_path`, the prefix of a mount. Default `true`. */
  stripPrefix?: boolean
}

let kit: FetchKit | undefined

/**
 * Wraps a fetch handler, or an object with a `fetch` method and, for Bun, `websocket` handlers. It is called with a
 * `Request` and `{scope}`.
 */
export function fromFetch(
  target: FetchHandler | { fetch: FetchHandler; websocket?: unknown },
  options: FromFetchOptions = {},
): App {
  const handler = handlerOf(target)
  checkOptions('fromFetch', options, { stripPrefix: 'checked' })
  const { stripPrefix = true } = options
  if (typeof stripPrefix !== 'boolean') throw invalidOption('stripPrefix', 'true or false', stripPrefix)

  const { websocket } = target as { websocket?: unknown }

  const serve = (scope: HttpScope, receive: Receive, send: Send, run: FetchHandler): Promise<void> => {
    if (!hasValidHost(scope.headers)) return respond(scope, send, 400)
    if (!kit) {
      return loadFetchKit().then((loaded) => {
        kit ??= loaded
        return serve(scope, receive, send, run)
      })
    }
    let call: HandlerCall
    try {
      call = new HandlerCall(scope, receive, send, kit, new ScopeParts(scope, stripPrefix))
    } catch {
      // A URL takes fewer hosts than HTTP does: `1.2.3.4.5`, for one.
      return respond(scope, send, 400)
    }
    return call.run(run)
  }

  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return DONE
    if (scope.type === 'websocket')
      return serveHandshake(scope, receive, send, { fetch: handler, websocket }, serve)
    if (isForbidden(scope.method) || scope.path === '*') return respond(scope, send, 501)
    return serve(scope, receive, send, handler)
  }
}

/** Fetch Standard, 2.2.1. */
function isForbidden(method: string): boolean {
  return method === 'CONNECT' || method === 'TRACE' || method === 'TRACK'
}

function handlerOf(target: FetchHandler | { fetch: FetchHandler }): FetchHandler {
  const kind = foreignKind(target)
  if (typeof target === 'function' && kind === undefined) return target
  const owner = target as { fetch: FetchHandler }
  // Not by `kind`: itty-router is a proxy that has every method.
  if (typeof owner?.fetch === 'function') return (...args) => owner.fetch(...args)
  throw notAnApp('fromFetch', 'a (request) => Response function or an object with a fetch method', target)
}
