import type { FetchClasses } from '../../fetch-classes.js'
import {
  asArrayBuffer,
  asJson,
  asText,
  bodyStream,
  type RequestParts,
  type RequestSource,
  readWhole,
} from '../request-source.js'
import { abortOwnSignal, copiesFollowOwnSignal } from './undici-state.js'

/** `taken` says that the body has already been read past its stream. */
export type IncomingRequestClass = new (
  parts: RequestParts,
  source: RequestSource,
  taken?: boolean,
) => Request

/**
 * A real `Request` on Node that leaves out its two costly steps until they are needed: tying it to an abort signal, and
 * reading its body through a web stream. The stream must exist from the start, as `new Request(request)` takes it from
 * a private field.
 */
export function defineIncomingRequest({ Request: Base }: FetchClasses): IncomingRequestClass {
  const lazySignal = copiesFollowOwnSignal(Base)
  const inherited = <Key extends keyof Request>(request: object, key: Key): Request[Key] =>
    Reflect.get(Base.prototype, key, request)

  // The types declare every member as a property, which a method or a getter may not override.
  class IncomingRequest extends (Base as new (url: string, init?: RequestInit) => Pick<Request, 'headers'>) {
    readonly #source: RequestSource
    readonly #stream: ReadableStream | undefined
    #taken: boolean
    /** A Request that is collected takes the abort of its signal with it. */
    #clones: Request[] | undefined

    constructor({ url, method, headers, hasBody }: RequestParts, source: RequestSource, taken = false) {
      const signal = lazySignal ? undefined : source.signal
      const body = hasBody ? bodyStream(source) : undefined
      // Node takes about as long to read any options as to build the rest.
      const plain = method === 'GET' && !signal
      super(url, plain ? undefined : { method, body, duplex: body && 'half', signal })
      this.#source = source
      this.#stream = body
      this.#taken = taken
      if (taken) body?.getReader()
      const own = this.headers
      for (const header of headers) own.append(header[0], header[1])
      if (lazySignal) source.follow((reason) => abortOwnSignal(inherited(this, 'signal'), reason))
    }

    get signal(): AbortSignal {
      this.#source.listen()
      return this.#source.signal
    }

    get bodyUsed(): boolean {
      return this.#taken || inherited(this, 'bodyUsed')
    }

    clone(): Request {
      // Node's own clone loses its tie to the signal at the next garbage collection.
      const clone = new Base(inherited(this, 'clone').call(this), { signal: this.signal })
      this.#clones ??= []
      this.#clones.push(clone)
      return clone
    }

    arrayBuffer(): Promise<ArrayBuffer> {
      return this.#take() ? readWhole(this.#source, asArrayBuffer) : inherited(this, 'arrayBuffer').call(this)
    }

    text(): Promise<string> {
      return this.#take() ? readWhole(this.#source, asText) : inherited(this, 'text').call(this)
    }

    json(): Promise<unknown> {
      return this.#take() ? readWhole(this.#source, asJson) : inherited(this, 'json').call(this)
    }

    /** Claims the body for a direct read, if nothing has touched its stream. The lock turns later readers away. */
    #take(): boolean {
      const stream = this.#stream
      if (!stream || stream.locked || inherited(this, 'body') !== stream || this.#source.touched) return false
      stream.getReader()
      this.#taken = true
      return true
    }
  }
  return IncomingRequest as object as IncomingRequestClass
}
