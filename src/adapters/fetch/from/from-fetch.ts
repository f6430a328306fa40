import { hasValidHost } from '../../../environ/authority.js'
import { type App, foreignKind, notAnApp } from '../../../protocol/app.js'
import { invalidOption } from '../../../protocol/errors.js'
import { DONE } from '../../../protocol/promises.js'
import { respond } from '../../../protocol/respond.js'
import { loadFetchClasses } from '../fetch-classes.js'
import { type FetchHandler, HandlerCall } from './handler-call.js'
import { defineIncomingRequest, type IncomingRequestClass } from './incoming-request.js'
import { requestParts } from './request-parts.js'

export interface FromFetchOptions {
  /** Whether the URL leaves out `root_path`, the prefix of a mount. Default `true`. */
  stripPrefix?: boolean
}

// Fetch Standard, 2.2.1.
const FORBIDDEN_METHOD = /^(?:CONNECT|TRACE|TRACK)$/

let IncomingRequest: IncomingRequestClass | undefined

/** Wraps a fetch handler, or an object with a `fetch` method. It is called with a `Request` and `{scope}`. */
export function fromFetch(
  target: FetchHandler | { fetch: FetchHandler },
  { stripPrefix = true }: FromFetchOptions = {},
): App {
  const handler = handlerOf(target)
  if (typeof stripPrefix !== 'boolean') throw invalidOption('stripPrefix', 'true or false', stripPrefix)

  const app: App = (scope, receive, send) => {
    if (scope.type === 'lifespan') return DONE
    if (scope.type === 'websocket') return respond(scope, send, 404)
    if (FORBIDDEN_METHOD.test(scope.method) || scope.path === '*') return respond(scope, send, 501)
    if (!hasValidHost(scope.headers)) return respond(scope, send, 400)
    if (!IncomingRequest) {
      return loadFetchClasses().then((classes) => {
        IncomingRequest ??= defineIncomingRequest(classes)
        return app(scope, receive, send)
      })
    }
    let call: HandlerCall
    try {
      call = new HandlerCall(scope, receive, send, IncomingRequest, requestParts(scope, stripPrefix))
    } catch {
      // A URL takes fewer hosts than HTTP does: `1.2.3.4.5`, for one.
      return respond(scope, send, 400)
    }
    return call.run(handler)
  }
  return app
}

function handlerOf(target: FetchHandler | { fetch: FetchHandler }): FetchHandler {
  const kind = foreignKind(target)
  if (typeof target === 'function' && kind === undefined) return target
  const owner = target as { fetch: FetchHandler }
  // Not by `kind`: itty-router is a proxy that has every method.
  if (typeof owner?.fetch === 'function') return (request, context) => owner.fetch(request, context)
  throw notAnApp('fromFetch', 'a (request) => Response function or an object with a fetch method', target)
}
