import { getHeader, lowerName } from '../../../../protocol/headers.js'
import type { Body } from '../../../../protocol/messages.js'
import type { Header } from '../../../../protocol/scope.js'
import type { FetchClasses } from '../../fetch-classes.js'
import { copyHeaders, delegate, standFor } from './stand-in.js'

/** A response whose body is in memory. */
export interface WholeResponse {
  status: number
  statusText: string
  /** In the order of a `Headers`. */
  headers: Header[]
  body: Body | undefined
}

export interface LightResponses {
  Response: typeof Response
  /** The parts of a light response, if its body is in memory and unread. */
  peek(response: unknown): WholeResponse | undefined
  /** Marks the body of such a response as read. */
  consume(response: Response): void
}

type Source = ConstructorParameters<typeof Response>[0]

const HELD = /* @__PURE__ */ Symbol('response')
const SENT_MEMBERS = ['status', 'statusText', 'headers', 'body']
const TEXT = 'text/plain;charset=UTF-8'

const copyOf = (pair: Header): Header => [pair[0], pair[1]]
const byName = (a: Header, b: Header): number => (a[0] < b[0] ? -1 : 1)

/** Whether a Headers would neither refuse nor trim a value. */
function isPlainValue(value: string): boolean {
  const last = value.length - 1
  for (let i = 0; i <= last; i++) {
    const code = value.charCodeAt(i)
    if (code > 0x7e || code < (i === 0 || i === last ? 0x21 : 0x20)) return false
  }
  return true
}

/** The pairs of a plain object of headers, unless a `Headers` would change or refuse any of them. */
function plainPairs(given: unknown): Header[] | undefined {
  if (given === undefined) return []
  if (
    given === null ||
    Object.getPrototypeOf(given) !== Object.prototype ||
    Symbol.iterator in (given as object)
  )
    return undefined
  const pairs: Header[] = []
  for (const key of Object.keys(given as object)) {
    const name = lowerName(key)
    const value = (given as Record<string, unknown>)[key]
    if (name === undefined || typeof value !== 'string' || !isPlainValue(value)) return undefined
    for (const pair of pairs) if (pair[0] === name) return undefined
    pairs.push([name, value])
  }
  return pairs
}

/** Neither shared nor detached. */
function isOwnBytes(source: unknown): boolean {
  return source instanceof Uint8Array && source.buffer instanceof ArrayBuffer && source.length > 0
}

function takesBody(status: number): boolean {
  return status !== 204 && status !== 205 && status !== 304
}

/**
 * A `Response` that keeps a string or bytes as they are, and builds Node's own only when its stream is wanted. All that
 * is unusual goes to Node's constructor at once, so the checks and the errors are Node's.
 */
export function defineLightResponse({ Response: Native, Headers }: FetchClasses): LightResponses {
  class Held {
    status = 200
    statusText = ''
    body: Body | undefined = undefined
    used = false
    /** The headers, until someone wants a `Headers`. */
    pairs: Header[] | undefined = undefined
    headers: Headers | undefined = undefined
    response: Response | undefined = undefined

    /** Takes what is usual, with `type` as the content type to fall back on. Gives `false` for all else. */
    fill(source: Source, init: ResponseInit | undefined, type: string | undefined): boolean {
      if (init !== undefined && (typeof init !== 'object' || init === null)) return false
      const { status = 200, statusText = '', headers } = init ?? {}
      if (!Number.isInteger(status) || status < 200 || status > 599 || statusText !== '') return false
      const empty = source === undefined || source === null
      if (!empty && !((typeof source === 'string' || isOwnBytes(source)) && takesBody(status))) return false
      this.status = status
      if (!empty) this.body = typeof source === 'string' ? source : new Uint8Array(source as Uint8Array)
      this.pairs = plainPairs(headers)
      if (!this.pairs) {
        this.headers = new Headers(headers)
        if (type && !this.headers.has('content-type')) this.headers.set('content-type', type)
      } else if (type && getHeader(this.pairs, 'content-type') === undefined)
        this.pairs.push(['content-type', type])
      return true
    }

    adopt(response: Response): void {
      this.response = response
      this.status = response.status
      this.statusText = response.statusText
      this.headers = response.headers
    }

    ownHeaders(): Headers {
      this.headers ??= new Headers(this.pairs)
      return this.headers
    }

    real(): Response {
      if (!this.response) {
        this.response = new Native(this.body, { status: this.status })
        if (this.used) this.response.arrayBuffer().catch(() => {})
      }
      if (this.headers !== this.response.headers) copyHeaders(this.ownHeaders(), this.response.headers)
      return this.response
    }
  }

  const heldBy = (response: unknown): Held | undefined =>
    (response as LightResponse | null | undefined)?.[HELD]
  const inherited = <Key extends keyof Response>(response: object, key: Key): Response[Key] =>
    Reflect.get(Native.prototype, key, response)

  class LightResponse {
    declare readonly [HELD]: Held | undefined

    constructor(source?: Source, init?: ResponseInit) {
      const held = new Held()
      this[HELD] = held
      if (!held.fill(source, init, typeof source === 'string' ? TEXT : undefined))
        held.adopt(new Native(source, init))
    }

    static json(...args: [data: unknown, init?: ResponseInit]): object {
      const text = JSON.stringify(args[0])
      if (text === undefined) return Native.json(...args)
      const response = new LightResponse()
      return response[HELD]?.fill(text, args[1], 'application/json') ? response : Native.json(...args)
    }

    get status(): number {
      return this[HELD]?.status ?? inherited(this, 'status')
    }

    get statusText(): string {
      return this[HELD]?.statusText ?? inherited(this, 'statusText')
    }

    get ok(): boolean {
      return this.status >= 200 && this.status <= 299
    }

    get headers(): Headers {
      return this[HELD]?.ownHeaders() ?? inherited(this, 'headers')
    }

    get bodyUsed(): boolean {
      const held = this[HELD]
      return held ? (held.response?.bodyUsed ?? held.used) : inherited(this, 'bodyUsed')
    }
  }

  Object.setPrototypeOf(LightResponse, Native)
  Object.setPrototypeOf(LightResponse.prototype, Native.prototype)
  standFor(LightResponse, Native)
  delegate(LightResponse.prototype, Native, (response) => heldBy(response)?.real() ?? response)

  return {
    Response: LightResponse as object as typeof Response,
    peek(response) {
      const held = heldBy(response)
      if (!held || held.response || held.used) return undefined
      // A subclass may override any member, and so may a property of the object.
      if (Object.getPrototypeOf(response) !== LightResponse.prototype) return undefined
      for (const key of SENT_MEMBERS) if (Object.hasOwn(response as object, key)) return undefined
      const pairs = held.pairs as Header[]
      if (!held.headers && pairs.length > 1) pairs.sort(byName)
      const headers = held.headers ? [...held.headers] : pairs.map(copyOf)
      return { status: held.status, statusText: held.statusText, headers, body: held.body }
    },
    consume(response) {
      const held = heldBy(response) as Held
      held.used = held.body !== undefined
    },
  }
}
