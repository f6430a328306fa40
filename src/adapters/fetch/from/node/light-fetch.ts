import { RUNTIME } from '../../../../protocol/fetch-response/runtime.js'
import { type FetchClasses, LIGHT_FETCH } from '../../fetch-classes.js'
import type { LightFetch } from '../fetch-kit.js'
import { defineIncomingRequest } from './incoming-request.js'
import { defineLazyRequest, realRequest } from './lazy-request.js'
import { defineLightResponse } from './light-response.js'
import { delegate, standFor } from './stand-in.js'

/**
 * Makes `fromFetch` on Node two to three times as fast, by replacing the globals `Request`, `Response` and `fetch` in this
 * thread. Call it before importing code that keeps one of them. It does nothing on other runtimes, or a second time.
 */
export function useLightFetch(): void {
  if (RUNTIME !== 'node' || LIGHT_FETCH in globalThis) return
  const native: FetchClasses = { Request, Response, Headers }
  const nativeFetch = fetch
  const Unwrapping = defineUnwrappingRequest(native.Request)
  const responses = defineLightResponse(native)
  const LazyRequest = defineLazyRequest(native, defineIncomingRequest(native), Unwrapping)
  const light: LightFetch = { native, LazyRequest, responses }
  const globals = {
    Request: Unwrapping,
    Response: responses.Response,
    fetch: (input: string | URL | Request, init?: RequestInit) => nativeFetch(realRequest(input), init),
  }
  for (const [name, value] of Object.entries(globals))
    Object.defineProperty(globalThis, name, { value, writable: true, configurable: true })
  Object.defineProperty(globalThis, LIGHT_FETCH, { value: light })
}

/** Node's Request, whose constructor and members also take a lazy one. */
function defineUnwrappingRequest(Native: typeof Request): typeof Request {
  class Unwrapping extends Native {
    constructor(...args: ConstructorParameters<typeof Request>) {
      if (args.length > 0) args[0] = realRequest(args[0])
      super(...args)
    }
  }
  standFor(Unwrapping, Native)
  delegate(Unwrapping.prototype, Native, realRequest)
  return Unwrapping
}
