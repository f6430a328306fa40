import type { Exchange } from '../host/exchange.js'
import { Host, type HostOptions } from '../host/host.js'
import type { App } from '../protocol/app.js'
import { AsgiError } from '../protocol/errors.js'
import { promptly } from '../protocol/fetch-response/promptly.js'
import { withLimits } from '../protocol/limits.js'
import { deferred, settlesWithin } from '../protocol/promises.js'
import type { Scope } from '../protocol/scope.js'

/** One call of the app, as the test sees it. */
export interface Call {
  /** Resolves when the app has returned. */
  readonly ended: Promise<object>
  /** The promise's outcome, or an error that says what did not come in time. */
  wait<T>(what: string, promise: Promise<T>): Promise<T>
  /** Throws the error that the app has let escape, or is just about to. Each is thrown once. */
  rethrow(): Promise<void>
}

// Below the five seconds of most test runners, whose own message would say nothing.
const LIMITS = { timeout: 3000 }
// Covers the time that `Host` gives apps to react to their disconnect.
const CLEANUP_ALLOWANCE_MS = 1000

/** A host that keeps the app's errors for the test, and lets no wait last for ever. */
export class TestHost extends Host {
  readonly #timeout: number
  readonly #errors: Map<Scope, unknown>
  readonly #ends = new Map<Exchange, (value: object) => void>()

  constructor(app: App, options: HostOptions & { timeout?: number }) {
    const errors = new Map<Scope, unknown>()
    const { onError = (error, scope) => errors.set(scope, error), shutdownTimeout = 0 } = options
    super(app, { ...options, onError, shutdownTimeout }, 'testClient')
    this.#errors = errors
    this.#timeout = withLimits(LIMITS, options).timeout
  }

  override start(): Promise<void> {
    return within(this.#timeout, 'lifespan start-up to complete', super.start())
  }

  /** Calls the app. `label` names the request in errors. */
  begin(exchange: Exchange, label: string): Call {
    const { promise: ended, resolve } = deferred<object>()
    this.#ends.set(exchange, resolve)
    this.run(exchange)
    return {
      ended,
      wait: (what, promise) => within(this.#timeout, `${what} ${label}`, promise),
      rethrow: async () => {
        await promptly(ended)
        const error = this.#errors.get(exchange.scope)
        if (this.#errors.delete(exchange.scope)) throw error
      },
    }
  }

  override release(exchange: Exchange): void {
    super.release(exchange)
    this.#ends.get(exchange)?.(exchange)
    this.#ends.delete(exchange)
  }

  /** Also throws the errors that no request has thrown. */
  override async close(): Promise<void> {
    const limit = this.shutdownTimeout + CLEANUP_ALLOWANCE_MS + this.#timeout
    const failures = await within(limit, 'lifespan shutdown to complete', super.close()).then(
      () => [],
      (error) => [error],
    )
    const errors = [...this.#errors.values(), ...failures]
    this.#errors.clear()
    if (errors.length > 1) throw new AggregateError(errors, `The app threw ${errors.length} errors.`)
    if (errors.length > 0) throw errors[0]
  }
}

async function within<T>(milliseconds: number, what: string, promise: Promise<T>): Promise<T> {
  if (await settlesWithin(promise, milliseconds)) return promise
  throw new AsgiError(
    'ERR_ASGI_TEST_TIMEOUT',
    `Timed out after ${milliseconds} ms waiting for ${what}. If the app is only slow, raise testClient()'s timeout.`,
  )
}
