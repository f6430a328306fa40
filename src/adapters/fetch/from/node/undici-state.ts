/**
 * Every use of the private state of Node's Request, Response and ReadableStream. Each is first tried on objects of our
 * own, and where it fails that trial, the public interface does the work.
 */
import type { Body } from '../../../../protocol/messages.js'
import { DONE } from '../../../../protocol/promises.js'
import type { FetchClasses } from '../../fetch-classes.js'
import type { RequestSource } from '../request-source.js'
import type { LazyRequestClass } from './lazy-request.js'

/** Takes the body of a Response without reading its stream, if all of it is in memory and nobody has touched it. */
export interface BodyTaker {
  take(response: Response): Body | undefined
  /** Whether a Response must be a microtask old for that. */
  readonly needsTick: boolean
}

interface StreamState {
  disturbed: boolean
  reader: unknown
  controller: Keyed<{ closeRequested: boolean; queue: Queue }>
}

type Chunk = { buffer?: ArrayBuffer; byteOffset: number; byteLength: number }
type Queue = { length: number; peek?(): Chunk; 0?: Chunk }
type ResponseState = { body: { stream: Keyed<StreamState>; source: unknown; length: number } | null }
type Keyed<State> = Record<symbol, State>

// Past this size a copy costs more than the stream.
const MAX_COPIED_BYTES = 64 * 1024

function keyOf(owner: object | null, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner ?? {}).find((key) => key.description === description)
}

/** The symbols under which a Request keeps its state. Node 24 has private fields in their place. */
export function stateKeys(Native: typeof Request): symbol[] {
  return Object.getOwnPropertySymbols(new Native('http://localhost/'))
}

/** Whether Node's own code takes a lazy request for a real one, so that no handler can tell. */
export function passesForReal(Native: typeof Request, Lazy: LazyRequestClass): boolean {
  const { signal } = new AbortController()
  const source = { signal, listen() {}, follow() {} } as object as RequestSource
  try {
    const lazy = new Lazy(
      { url: 'http://localhost/a', method: 'PUT', headers: [['a', 'b']], hasBody: false },
      source,
    )
    const { url, headers } = new Native(lazy)
    return (
      url === lazy.url && headers.get('a') === 'b' && Reflect.get(Native.prototype, 'method', lazy) === 'PUT'
    )
  } catch {
    return false
  }
}

/**
 * Aborts the signal that a Request has made for itself, whose controller is out of reach. Only copies of the request
 * see this signal, and Node's follow it by its public properties and its event.
 */
export function abortOwnSignal(signal: AbortSignal, reason: unknown): void {
  Object.defineProperties(signal, { aborted: { value: true }, reason: { value: reason } })
  signal.dispatchEvent(new Event('abort'))
}

export function copiesFollowOwnSignal(Native: typeof Request): boolean {
  try {
    const original = new Native('http://localhost/')
    const copy = new Native(original)
    abortOwnSignal(original.signal, undefined)
    return copy.signal.aborted && new Native(original).signal.aborted
  } catch {
    return false
  }
}

/** The first way to take a body that passes its trial. */
export async function findBodyTaker({ Response }: FetchClasses): Promise<BodyTaker | undefined> {
  const sample = new Response('')
  const streamKey = keyOf(sample.body, 'kState')
  const responseKey = keyOf(sample, 'state')
  if (!streamKey) return undefined
  for (const taker of [responseKey && sourceTaker(responseKey, streamKey), queueTaker(streamKey)]) {
    if (taker && (await works(taker, Response).catch(() => false))) return taker
  }
  return undefined
}

async function works({ take }: BodyTaker, Native: typeof Response): Promise<boolean> {
  const start = (controller: ReadableByteStreamController): void => controller.enqueue(new Uint8Array(1))
  const [text, bytes, locked] = [new Native('é'), new Native(new Uint8Array([97])), new Native('a')]
  const open = new Native(new ReadableStream({ type: 'bytes', start }))
  locked.body?.getReader()
  await DONE
  const taken = [text, bytes].map(take)
  const refused = [text, locked, open, new Native()].every((response) => take(response) === undefined)
  const contents = await Promise.all(taken.map((body) => new Native(body).text()))
  return refused && text.bodyUsed && !open.bodyUsed && contents.join() === 'é,a'
}

/** Up to Node 22 a Response remembers what it was made of. */
function sourceTaker(responseKey: symbol, streamKey: symbol): BodyTaker {
  return {
    needsTick: false,
    take(response) {
      const { body } = (response as object as Keyed<ResponseState>)[responseKey] as ResponseState
      const stream = body?.stream[streamKey]
      if (!body || !stream || stream.disturbed || stream.reader || (response.body as unknown) !== body.stream)
        return undefined
      const { source, length } = body
      // A clone shares the bytes, and reading it detaches them.
      const intact = source instanceof Uint8Array && source.length === length && length <= MAX_COPIED_BYTES
      if (typeof source !== 'string' && !intact) return undefined
      stream.disturbed = true
      return typeof source === 'string' ? source : source.slice()
    },
  }
}

/** Later, it puts its bytes in its stream's queue at once, and closes the stream in a microtask. */
function queueTaker(streamKey: symbol): BodyTaker {
  return {
    needsTick: true,
    take(response) {
      const stream = (response.body as Keyed<StreamState> | null)?.[streamKey]
      if (!stream || stream.disturbed || stream.reader) return undefined
      const controller = stream.controller[streamKey]
      if (!controller?.closeRequested || controller.queue.length !== 1) return undefined
      const chunk = controller.queue.peek?.() ?? controller.queue[0]
      if (!chunk?.buffer) return undefined
      stream.disturbed = true
      return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength)
    },
  }
}
