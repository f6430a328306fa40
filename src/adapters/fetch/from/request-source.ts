import { concatBytes } from '../../../protocol/bytes.js'
import type { Header } from '../../../protocol/scope.js'

/** Where a request gets its body and its abort from. */
export interface RequestSource {
  /** The next piece, or `undefined` at the end. */
  read(): Promise<Uint8Array | undefined>
  /** Drops what is left of the body. */
  cancel(): void
  /** Whether `read` or `cancel` has been called. */
  readonly touched: boolean
  /** Whether `read` has given the whole body. */
  readonly exhausted: boolean
  /** Aborts when the client leaves, provided that `listen` or `read` has been called. */
  readonly signal: AbortSignal
  /** Someone wants to know when the client leaves. */
  listen(): void
  /** Calls the one follower with the reason of the abort, without the cost of a signal. */
  follow(follower: (reason: unknown) => void): void
}

export interface RequestParts {
  /** As the URL parser would give it. */
  url: string
  method: string
  headers: readonly Header[]
  hasBody: boolean
}

const decoder = /* @__PURE__ */ new TextDecoder()

/** The body as a stream that reads only on demand. */
export function bodyStream(source: RequestSource, type?: 'bytes'): ReadableStream {
  const pull = async (
    controller: ReadableStreamDefaultController<Uint8Array> | ReadableByteStreamController,
  ) => {
    const chunk = await source.read()
    // A Buffer's `slice` shares its memory, and the reader may detach what it gets.
    if (chunk) controller.enqueue(new Uint8Array(chunk))
    if (!source.exhausted) return
    controller.close()
    if ('byobRequest' in controller)
      (controller.byobRequest as ReadableStreamBYOBRequest | undefined)?.respond(0)
  }
  return new ReadableStream(
    { type: type as undefined, pull, cancel: () => source.cancel() },
    { highWaterMark: 0 },
  )
}

/** Reads the whole body without a stream, and converts it. The bytes may be the host's own. */
export async function readWhole<T>(source: RequestSource, convert: (bytes: Uint8Array) => T): Promise<T> {
  const first = await source.read()
  if (first && source.exhausted) return convert(first)
  const chunks = first ? [first] : []
  while (!source.exhausted) {
    const chunk = await source.read()
    if (chunk) chunks.push(chunk)
  }
  return convert(concatBytes(chunks))
}

export const asText = (bytes: Uint8Array): string => decoder.decode(bytes)
export const asJson = (bytes: Uint8Array): unknown => JSON.parse(decoder.decode(bytes))
export const asArrayBuffer = (bytes: Uint8Array): ArrayBuffer => new Uint8Array(bytes).buffer
