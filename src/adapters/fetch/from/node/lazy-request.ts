import type { FetchClasses } from '../../fetch-classes.js'
import {
  asArrayBuffer,
  asJson,
  asText,
  type RequestParts,
  type RequestSource,
  readWhole,
} from '../request-source.js'
import type { IncomingRequestClass } from './incoming-request.js'
import { copyHeaders, delegate } from './stand-in.js'
import { stateKeys } from './undici-state.js'

export type LazyRequestClass = new (parts: RequestParts, source: RequestSource) => Request

// A symbol and no private field, so that a Proxy around the request works.
const PENDING = /* @__PURE__ */ Symbol('request')

/** The real Request behind a lazy one, built now if need be. Any other value stays as it is. */
export function realRequest<T>(value: T): T {
  return ((value as { [PENDING]?: { real(): Request } } | null | undefined)?.[PENDING]?.real() as T) ?? value
}

/**
 * A request that answers the common questions itself, and builds a real one for all else. `Parent` is the class that it
 * passes for. Where Node keeps a Request's state under symbols, those lead to the real one too.
 */
export function defineLazyRequest(
  { Request: Native, Headers }: FetchClasses,
  Incoming: IncomingRequestClass,
  Parent: FetchClasses['Request'] = Native,
): LazyRequestClass {
  class Pending {
    readonly parts: RequestParts
    readonly source: RequestSource
    /** The Headers that the handler has, if it asked before the real request was built. They have the last word. */
    headers: Headers | undefined = undefined
    request: Request | undefined = undefined
    taken = false

    constructor(parts: RequestParts, source: RequestSource) {
      this.parts = parts
      this.source = source
    }

    real(): Request {
      if (!this.request) {
        this.request = new Incoming(this.parts, this.source, this.taken)
        // A copy may follow the signal without our knowing.
        if (!this.parts.hasBody || this.taken) this.source.listen()
      }
      if (this.headers) copyHeaders(this.headers, this.request.headers)
      return this.request
    }

    /** Claims the body for a read that needs no stream. */
    take(): boolean {
      if (this.request || this.taken || !this.parts.hasBody) return false
      this.taken = true
      return true
    }
  }

  class LazyRequest {
    declare readonly [PENDING]: Pending

    constructor(parts: RequestParts, source: RequestSource) {
      this[PENDING] = new Pending(parts, source)
    }

    get method(): string {
      return this[PENDING].parts.method
    }

    get url(): string {
      return this[PENDING].parts.url
    }

    get headers(): Headers {
      const pending = this[PENDING]
      if (pending.headers) return pending.headers
      if (pending.request) return pending.request.headers
      const headers = new Headers()
      for (const header of pending.parts.headers) headers.append(header[0], header[1])
      pending.headers = headers
      return headers
    }

    get signal(): AbortSignal {
      const { source } = this[PENDING]
      source.listen()
      return source.signal
    }

    get body(): ReadableStream | null {
      const pending = this[PENDING]
      return pending.parts.hasBody ? (pending.request ?? pending.real()).body : null
    }

    get bodyUsed(): boolean {
      const pending = this[PENDING]
      return pending.request?.bodyUsed ?? pending.taken
    }

    arrayBuffer(): Promise<ArrayBuffer> {
      const pending = this[PENDING]
      return pending.take() ? readWhole(pending.source, asArrayBuffer) : pending.real().arrayBuffer()
    }

    text(): Promise<string> {
      const pending = this[PENDING]
      return pending.take() ? readWhole(pending.source, asText) : pending.real().text()
    }

    json(): Promise<unknown> {
      const pending = this[PENDING]
      return pending.take() ? readWhole(pending.source, asJson) : pending.real().json()
    }
  }

  Object.setPrototypeOf(LazyRequest.prototype, Parent.prototype)
  delegate(LazyRequest.prototype, Native, realRequest)
  for (const key of stateKeys(Native)) {
    Object.defineProperty(LazyRequest.prototype, key, {
      get(this: LazyRequest) {
        return Reflect.get(this[PENDING].real(), key)
      },
      set(this: LazyRequest, value: unknown) {
        Reflect.set(this[PENDING].real(), key, value)
      },
    })
  }
  return LazyRequest as object as LazyRequestClass
}
