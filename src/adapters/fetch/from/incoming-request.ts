import { concatBytes } from '../../../protocol/bytes.js'
import type { Header } from '../../../protocol/scope.js'
import type { FetchClasses } from '../fetch-classes.js'

/** Where a request gets its body from. */
export interface RequestSource {
  /** The next piece, or `undefined` at the end. */
  read(): Promise<Uint8Array | undefined>
  /** Drops what is left of the body. */
  cancel(): void
  /** Whether `read` or `cancel` has been called. */
  readonly touched: boolean
  /** Whether `read` has given the whole body. */
  readonly exhausted: boolean
  /** Someone wants to hear of the client leaving. */
  listen(): void
}

export interface RequestParts {
  url: string
  method: string
  headers: readonly Header[]
  hasBody: boolean
}

export interface IncomingRequestClass {
  new (parts: RequestParts, source: RequestSource): Request
  abort(request: Request, reason: unknown): void
}

const decoder = /* @__PURE__ */ new TextDecoder()

/**
 * Aborts the signal that a Request has made for itself, whose controller is out of reach. Only copies of the request
 * see this signal, and Node's follow it by its public properties and its event.
 */
function abortOwnSignal(signal: AbortSignal, reason: unknown): void {
  Object.defineProperties(signal, { aborted: { value: true }, reason: { value: reason } })
  signal.dispatchEvent(new Event('abort'))
}

function copiesFollowOwnSignal(Base: typeof Request): boolean {
  const original = new Base('http://localhost/')
  const copy = new Base(original)
  abortOwnSignal(original.signal, undefined)
  return copy.signal.aborted && new Base(original).signal.aborted
}

function bodyStream(source: RequestSource): ReadableStream<Uint8Array> {
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const chunk = await source.read()
    // A Buffer's `slice` shares its memory, and the reader may detach what it gets.
    if (chunk) controller.enqueue(new Uint8Array(chunk))
    if (source.exhausted) controller.close()
  }
  return new ReadableStream({ pull, cancel: () => source.cancel() }, { highWaterMark: 0 })
}

/**
 * A real `Request` that leaves out its two costly steps until they are needed: tying it to an abort signal, and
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
    #controller: AbortController | undefined
    #taken = false
    /** A Request that is collected takes the abort of its signal with it. */
    #clones: Request[] | undefined

    constructor({ url, method, headers, hasBody }: RequestParts, source: RequestSource) {
      const controller = lazySignal ? undefined : new AbortController()
      const body = hasBody ? bodyStream(source) : undefined
      // Node takes about as long to read any options as to build the rest.
      const plain = method === 'GET' && !controller
      super(url, plain ? undefined : { method, body, duplex: body && 'half', signal: controller?.signal })
      this.#source = source
      this.#stream = body
      this.#controller = controller
      const own = this.headers
      for (const header of headers) own.append(header[0], header[1])
    }

    static abort(request: Request, reason: unknown): void {
      const incoming = request as object as IncomingRequest
      incoming.#controller ??= new AbortController()
      incoming.#controller.abort(reason)
      if (lazySignal) abortOwnSignal(inherited(request, 'signal'), reason)
    }

    get signal(): AbortSignal {
      this.#source.listen()
      this.#controller ??= new AbortController()
      return this.#controller.signal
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

    async arrayBuffer(): Promise<ArrayBuffer> {
      if (!this.#take()) return inherited(this, 'arrayBuffer').call(this)
      return concatBytes(await this.#readAll()).buffer as ArrayBuffer
    }

    async text(): Promise<string> {
      if (!this.#take()) return inherited(this, 'text').call(this)
      const chunks = await this.#readAll()
      return decoder.decode(chunks.length === 1 ? chunks[0] : concatBytes(chunks))
    }

    async json(): Promise<unknown> {
      return JSON.parse(await this.text())
    }

    /** Claims the body for a direct read, if nothing has touched its stream. The lock turns later readers away. */
    #take(): boolean {
      const stream = this.#stream
      if (!stream || stream.locked || inherited(this, 'body') !== stream || this.#source.touched) return false
      stream.getReader()
      this.#taken = true
      return true
    }

    async #readAll(): Promise<Uint8Array[]> {
      const chunks: Uint8Array[] = []
      while (!this.#source.exhausted) {
        const chunk = await this.#source.read()
        if (chunk) chunks.push(chunk)
      }
      return chunks
    }
  }
  return IncomingRequest as object as IncomingRequestClass
}
