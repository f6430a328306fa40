import type { App } from './app.js'
import { AsgiError } from './errors.js'
import type { LifespanReceiveMessage, LifespanSendMessage } from './messages.js'
import { DONE, deferred, handled, rejected, settlesWithin } from './promises.js'
import type { LifespanScope } from './scope.js'
import { LifespanState } from './states/lifespan.js'

// An app that has not even asked for `lifespan.startup` by then is waiting for something else.
const SILENCE_MS = 1000

/** Runs one app's lifespan, for a host or for a router above it. */
export class Lifespan {
  /** Why the app counts as having no lifespan, if it threw. */
  thrown: unknown
  private readonly app: App
  private readonly scope: LifespanScope
  private readonly state = new LifespanState()
  private readonly listening = deferred()
  private readonly started = deferred<boolean>()
  private readonly stopRequested = deferred()
  private readonly stopped = deferred()

  constructor(app: App, scope: LifespanScope) {
    this.app = app
    this.scope = scope
    handled(this.started.promise)
    handled(this.stopped.promise)
  }

  /** Resolves with whether the app has a lifespan. Rejects only if it answers `lifespan.startup.failed`. */
  async startup(): Promise<boolean> {
    this.call()
    const heard = await settlesWithin(
      Promise.race([this.listening.promise, this.started.promise]),
      SILENCE_MS,
    )
    return heard && this.started.promise
  }

  /** Rejects if the app answers `lifespan.shutdown.failed` or has thrown since start-up. */
  shutdown(): Promise<void> {
    if (this.state.phase !== 'running') return DONE
    this.stopRequested.resolve()
    return this.stopped.promise
  }

  private async call(): Promise<void> {
    try {
      await this.app(
        this.scope,
        () => this.receive(),
        (message) => this.send(message as LifespanSendMessage),
      )
      this.stopped.resolve()
    } catch (error) {
      this.thrown = error
      this.stopped.reject(failed('shutdown', describe(error), error))
    }
    this.started.resolve(false)
  }

  private async receive(): Promise<LifespanReceiveMessage> {
    let message: LifespanReceiveMessage = { type: 'lifespan.startup' }
    if (this.state.phase !== 'new') {
      // Asking again without an answer is what an app does that waits for a request body or a disconnect.
      // The turn's grace is for an app that asks early and answers right after.
      if (this.state.phase === 'starting') DONE.then(() => this.started.resolve(false))
      await this.stopRequested.promise
      // An app that loops on `receive` gets shutdown once, or it would spin.
      if (this.state.phase !== 'running') {
        this.stopped.resolve()
        return deferred<never>().promise
      }
      message = { type: 'lifespan.shutdown' }
    }
    this.state.asked(message)
    this.listening.resolve()
    return message
  }

  private send(message: LifespanSendMessage): Promise<void> {
    try {
      this.state.advance(message)
    } catch (error) {
      this.started.resolve(false)
      return rejected(error)
    }
    if (message.type === 'lifespan.startup.complete') this.started.resolve(true)
    else if (message.type === 'lifespan.startup.failed')
      this.started.reject(failed('startup', message.message))
    else if (message.type === 'lifespan.shutdown.complete') this.stopped.resolve()
    else this.stopped.reject(failed('shutdown', message.message))
    return DONE
  }
}

const PREFIX = /^Lifespan (?:startup|shutdown) failed: /

function failed(step: 'startup' | 'shutdown', message?: string, cause?: unknown): AsgiError {
  return new AsgiError(
    step === 'startup' ? 'ERR_ASGI_STARTUP_FAILED' : 'ERR_ASGI_SHUTDOWN_FAILED',
    `Lifespan ${step} failed: ${message || 'the app gave no reason'}`,
    cause === undefined ? undefined : { cause },
  )
}

/** The text of a `.failed` message for an error, without what a router below has put before it. */
export function describe(error: unknown): string {
  return (error instanceof Error ? error.message : String(error)).replace(PREFIX, '')
}
