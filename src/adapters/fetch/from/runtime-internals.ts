// What Bun, Deno and workerd have no public way to tell or do. Each function gives `undefined` if its runtime has changed.
import { deferred, ignore } from '../../../protocol/promises.js'

declare const Bun: { inspect(value: unknown, options: { colors: boolean; depth: number }): string }

/** How a runtime holds a body. `stream` is one of unknown length, which the runtime sends in chunks. */
export type Held = 'memory' | 'file' | 'stream' | undefined

/** An upgrade on Deno that has been put off. */
export interface PendingUpgrade {
  /** Whether `Deno.upgradeWebSocket` has been called. */
  readonly asked: boolean
  complete(): void
  abandon(): void
}

// What `Deno.upgradeWebSocket` calls on a request's state. The second gives a promise of the connection.
const CHECK_UPGRADE = '_throwIfUpgraded'
const TAKE_CONNECTION = '_wantsUpgrade'

type DenoRequestState = Record<string, ((...args: unknown[]) => unknown) | undefined>

function hiddenKey(owner: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find(({ description }) => description === name)
}

function hiddenMember<T>(owner: object, name: string): T | undefined {
  const key = hiddenKey(owner, name)
  return key && Reflect.get(owner, key)
}

/** The length of a body on workerd, which shows it under a symbol of its own. */
export function lengthOnWorkerd(body: object | null): number | undefined {
  const key = hiddenKey(ReadableStream.prototype, 'length')
  const length = key && body instanceof ReadableStream ? Reflect.get(body, key) : undefined
  return typeof length === 'bigint' ? Number(length) : undefined
}

export function heldByWorkerd({ body }: Response): Held {
  if (!body) return 'memory'
  const tellsLength = hiddenKey(ReadableStream.prototype, 'length') !== undefined
  return tellsLength && lengthOnWorkerd(body) === undefined ? 'stream' : undefined
}

export function heldByDeno(response: Response): Held {
  const body = hiddenMember<{ body?: { streamOrStatic?: unknown } | null }>(response, 'response')?.body
  if (body === null) return 'memory'
  if (!body?.streamOrStatic) return undefined
  return body.streamOrStatic instanceof ReadableStream ? 'stream' : 'memory'
}

/** Only Bun's description of a Response tells. */
export function heldByBun(response: Response): Held {
  const held = (): Held => {
    const [, name] =
      /^ {2}(Blob|File|FileRef) \(/m.exec(Bun.inspect(response, { colors: false, depth: 0 })) ?? []
    return name === 'FileRef' ? 'file' : name ? 'memory' : undefined
  }
  const kind = held()
  const { headers } = response
  if (kind || headers.has('content-encoding') || headers.get('content-type')?.includes('event-stream'))
    return kind
  if (response.body?.locked !== false) return undefined
  // Middleware that rebuilds a Response makes a stream of its body, and a clone undoes that.
  const clone = response.clone()
  const restored = held()
  if (!restored) clone.body?.cancel().catch(ignore)
  return restored
}

/** Lets `Deno.upgradeWebSocket` take `standIn`. Its socket gets the connection of `real` only at `complete`. */
export function putOffUpgradeOnDeno(real: Request, standIn: Request): PendingUpgrade | undefined {
  const [realState, state] = [real, standIn].map((owner) => hiddenMember<DenoRequestState>(owner, 'request'))
  if (!realState?.[TAKE_CONNECTION] || !state || state === realState) return undefined
  const connection = deferred<unknown>()
  let asked: unknown[] | undefined
  state[CHECK_UPGRADE] = () => {
    if (asked) throw new Error('Already upgraded')
  }
  state[TAKE_CONNECTION] = (...args) => {
    asked = args
    return connection.promise
  }
  return {
    get asked() {
      return asked !== undefined
    },
    complete: () => connection.resolve(realState[TAKE_CONNECTION]?.(...(asked ?? []))),
    abandon: () => connection.reject(new Error('The upgrade has been refused.')),
  }
}
