import { MAX_DELAY } from './limits.js'

/** What `send` returns when it has nothing to wait for. A caller that sees it may go on in the same tick. */
export const DONE: Promise<void> = /* @__PURE__ */ Promise.resolve()

export function ignore(): void {}

/** The same promise, marked so that leaving it un-awaited is no unhandled rejection. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  if (promise !== DONE) promise.catch(ignore)
  return promise
}

export function rejected(error: unknown): Promise<never> {
  return handled(Promise.reject(error))
}

export interface Deferred<T = void> {
  promise: Promise<T>
  resolve(value: T): void
  reject(error: unknown): void
}

export function deferred<T = void>(): Deferred<T> {
  let resolve: Deferred<T>['resolve'] = ignore
  let reject: Deferred<T>['reject'] = ignore
  const promise = new Promise<T>((fulfil, fail) => {
    resolve = fulfil
    reject = fail
  })
  return { promise, resolve, reject }
}

/** Whether the promise settles within the time. The timer does not outlive the wait. */
export async function settlesWithin(promise: Promise<unknown>, milliseconds: number): Promise<boolean> {
  const { promise: outcome, resolve } = deferred<boolean>()
  const timer = setTimeout(resolve, Math.min(milliseconds, MAX_DELAY), false)
  const settled = (): void => resolve(true)
  promise.then(settled, settled)
  try {
    return await outcome
  } finally {
    clearTimeout(timer)
  }
}

/** Resolves once the event loop has had a turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve))
}
