import type { ErrorHandler } from './app.js'
import { invalidOption, show } from './errors.js'

/** What a log line says of a scope. */
export type Logged =
  { type: 'lifespan' } | { type: 'websocket'; path: string } | { type: 'http'; method: string; path: string }

/** The default `onError`. The client's part of the line is quoted, and is never a format string. */
export function logError(error: unknown, scope: Logged): void {
  const where =
    scope.type === 'lifespan'
      ? 'lifespan'
      : `${scope.type === 'http' ? scope.method : 'websocket'} ${show(scope.path)}`
  console.error('asgi-bridge: error in %s:', where, error)
}

/** An `onError` that cannot throw or reject: if the user's does, both errors are logged. */
export function guardHandler(onError: ErrorHandler = logError): ErrorHandler {
  if (typeof onError !== 'function') throw invalidOption('onError', 'an (error, scope) function', onError)
  return async (error, scope) => {
    try {
      await onError(error, scope)
    } catch (own) {
      logError(error, scope)
      logError(own, scope)
    }
  }
}
