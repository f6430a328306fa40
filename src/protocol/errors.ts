import type { Body } from './messages.js'

export type ErrorCode = `ERR_ASGI_${string}`

/** An error in a box, since `undefined` can be thrown too. */
export interface Failure {
  error: unknown
}

/** An error raised by asgi-bridge. `code` is stable across releases; the message is not. */
export class AsgiError extends Error {
  override name = 'AsgiError'
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options)
    this.code = code
  }
}

/** What `send` rejects with once the client has left. Hosts do not report it. */
export class ClientDisconnected extends AsgiError {
  override name = 'ClientDisconnected'

  constructor() {
    super('ERR_ASGI_CLIENT_DISCONNECTED', 'The connection is closed, so nothing more can be sent or read.')
  }
}

/** Headers as an object, as pairs or as a `Headers`. */
export type HeadersLike = Record<string, string | readonly string[]> | Iterable<readonly string[]>

export interface HttpErrorOptions {
  body?: Body
  headers?: HeadersLike
}

/** Thrown by a consumer before it accepts, this denies the websocket with the given response. */
export class HttpError extends AsgiError {
  override name = 'HttpError'
  readonly status: number
  readonly body: Body | undefined
  readonly headers: HeadersLike | undefined

  constructor(status: number, { body, headers }: HttpErrorOptions = {}) {
    super('ERR_ASGI_HTTP_ERROR', `Refused with status ${status}.`)
    this.status = status
    this.body = body
    this.headers = headers
  }
}

/** The `code` of any thrown value. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

/** Whether an error is, or wraps, a `ClientDisconnected`. It goes by code, as two copies of the package may meet. */
export function isDisconnect(error: unknown, depth = 8): boolean {
  if (codeOf(error) === 'ERR_ASGI_CLIENT_DISCONNECTED') return true
  if (depth === 0 || !(error instanceof Error)) return false
  if (error instanceof AggregateError && error.errors.length > 0) {
    return error.errors.every((inner) => isDisconnect(inner, depth - 1))
  }
  return isDisconnect(error.cause, depth - 1)
}

/** A value for an error message. Text is quoted and escaped, so a client cannot forge a log line with it. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > 200 ? `${value.slice(0, 200)}...` : value).replace(
      /[\x7f-\x9f\u2028\u2029]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    )
  }
  if (typeof value === 'function') return 'a function'
  if (Array.isArray(value)) return 'an array'
  return typeof value === 'object' && value !== null ? 'an object' : String(value)
}

export function invalidMessage(what: string, expected: string, got: unknown): AsgiError {
  return new AsgiError('ERR_ASGI_INVALID_MESSAGE', `${what} must be ${expected}, but got ${show(got)}.`)
}

export function outOfOrder(type: string, expected: string): AsgiError {
  return new AsgiError('ERR_ASGI_MESSAGE_ORDER', `Cannot send ${show(type)} now: ${expected}.`)
}

export function unsupported(
  extension: string,
  advice = 'Check scope.extensions before you use it.',
): AsgiError {
  return new AsgiError('ERR_ASGI_UNSUPPORTED', `This host does not offer ${extension}. ${advice}`)
}

export function invalidOption(name: string, expected: string, got: unknown): AsgiError {
  return new AsgiError('ERR_ASGI_INVALID_OPTION', `${name} must be ${expected}, but got ${show(got)}.`)
}
