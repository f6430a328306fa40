import { parseRoot, type Root } from '../environ/target.js'
import { type App, assertApp, type ErrorHandler } from '../protocol/app.js'
import { AsgiError, invalidOption } from '../protocol/errors.js'
import { describe, Lifespan } from '../protocol/lifespan.js'
import { withLimits } from '../protocol/limits.js'
import type { OptionTypes } from '../protocol/options.js'
import { type Deferred, deferred, ignore, settlesWithin } from '../protocol/promises.js'
import { guardHandler } from '../protocol/report.js'
import { respond } from '../protocol/respond.js'
import { type ConnectionScope, LIFESPAN_VERSION, type LifespanScope, type State } from '../protocol/scope.js'
import type { Exchange, ExchangeOwner } from './exchange.js'

export const LIFESPAN_MODES = ['auto', 'on', 'off'] as const
export const HOST_LIMITS = { shutdownTimeout: 8000 }

// How long apps get to react to the disconnect at the deadline, before lifespan shutdown takes their resources.
const CLEANUP_MS = 500

export interface HostOptions {
  /** A prefix that a proxy in front has removed. It is put back on `path`, and becomes `root_path`. */
  rootPath?: string
  /** Gets each error that the app lets escape. Default: a line on stderr. */
  onError?: ErrorHandler
  /** `auto` (the default) serves an app that has no lifespan, `on` refuses it, and `off` sends none. */
  lifespan?: (typeof LIFESPAN_MODES)[number]
  /** Milliseconds that `close()` waits for open connections before it disconnects them. Default 8000. */
  shutdownTimeout?: number
}

export const HOST_OPTIONS: OptionTypes<HostOptions> = {
  rootPath: 'checked',
  onError: 'checked',
  lifespan: 'checked',
  shutdownTimeout: 'checked',
}

/** An app that answers every connection with one status. */
export function refusal(status: number): App {
  return (scope, _receive, send) => respond(scope as ConnectionScope, send, status)
}

/** What every `toX` adapter does beside talking to its transport: lifespan, error reports and a graceful close. */
export class Host implements ExchangeOwner {
  readonly root: Root
  readonly report: ErrorHandler
  readonly shutdownTimeout: number
  readonly state: State = {}
  /** Whether the host is winding up, so that no connection should be kept alive. */
  draining = false
  private app: App
  private ready: boolean
  private readonly mode: HostOptions['lifespan']
  private readonly scope: LifespanScope = { type: 'lifespan', asgi: LIFESPAN_VERSION, state: this.state }
  private readonly lifespan: Lifespan
  private readonly active: Exchange[] = []
  private idle: Deferred | undefined = undefined
  private starting: Promise<void> | undefined = undefined
  /** Lets in each request that has come before start-up ended. */
  private waiting: (() => void)[] | undefined = undefined
  private closing: Promise<void> | undefined = undefined

  /** `caller` is the public function that errors name. */
  constructor(app: App, options: HostOptions, caller: string) {
    assertApp(app, caller)
    this.app = app
    this.mode = options.lifespan ?? 'auto'
    if (!LIFESPAN_MODES.includes(this.mode)) throw invalidOption('lifespan', 'auto, on or off', this.mode)
    // Start-up would end inside the first request's wait for it, and the next request would overtake that one.
    this.ready = this.mode === 'off'
    this.root = parseRoot(options.rootPath)
    this.report = guardHandler(options.onError)
    this.shutdownTimeout = withLimits(HOST_LIMITS, options).shutdownTimeout
    this.lifespan = new Lifespan(app, this.scope)
  }

  /** Runs lifespan start-up, once. */
  start(): Promise<void> {
    this.starting ??= this.startUp()
    return this.starting
  }

  /** Calls the app, after start-up if that is still to come. `instead` answers in the app's place. Never throws. */
  run(exchange: Exchange, instead?: App): void {
    exchange.slot = this.active.push(exchange) - 1
    if (this.ready) this.call(exchange, instead)
    else this.admit().then(() => this.call(exchange, instead))
  }

  /** Gives up on a start-up that requests still wait for. The error is reported once, and every request then gets a 500. */
  failStartup(error: unknown): void {
    if (!this.waiting?.length) return
    this.app = refusal(500)
    this.ready = true
    this.report(error, this.scope)
    this.letIn()
  }

  release(exchange: Exchange): void {
    const last = this.active.pop() as Exchange
    if (last !== exchange) {
      this.active[exchange.slot] = last
      last.slot = exchange.slot
    }
    if (this.active.length === 0) this.idle?.resolve()
  }

  /** Asks every connection to wind up. Requests that still come are served. */
  drain(): void {
    this.draining = true
    for (const exchange of [...this.active]) exchange.drain()
  }

  /**
   * Drains, waits for the app's calls until the deadline, disconnects the rest, and runs lifespan shutdown.
   * A later call with a shorter timeout hurries the first.
   */
  async close(timeout = this.shutdownTimeout): Promise<void> {
    this.drain()
    if (!(await this.becomesIdle(timeout))) {
      for (const exchange of [...this.active]) exchange.destroy()
      await this.becomesIdle(CLEANUP_MS)
    }
    this.closing ??= this.shutDown()
    return this.closing
  }

  private call(exchange: Exchange, instead: App | undefined): void {
    exchange.scope.state = { ...this.state }
    if (this.draining) exchange.drain()
    exchange.run(instead ?? this.app, this)
  }

  private async startUp(): Promise<void> {
    if (this.mode !== 'off' && !(await this.lifespan.startup()) && this.mode === 'on') {
      const cause = this.lifespan.thrown
      const why = cause === undefined ? 'it did not answer lifespan.startup' : describe(cause)
      throw new AsgiError('ERR_ASGI_STARTUP_FAILED', `Lifespan is required, but the app has none: ${why}`, {
        cause,
      })
    }
    this.ready = true
  }

  /** Start-up on behalf of a request. Each gets a promise of its own, as on workerd a promise belongs to one request. */
  private admit(): Promise<void> {
    if (!this.waiting) {
      this.waiting = []
      this.start().then(
        () => this.letIn(),
        (error) => this.failStartup(error),
      )
    }
    return new Promise((resolve) => this.waiting?.push(resolve))
  }

  private letIn(): void {
    for (const enter of this.waiting?.splice(0) ?? []) enter()
  }

  private async shutDown(): Promise<void> {
    this.app = refusal(503)
    this.ready = true
    await this.starting?.catch(ignore)
    await this.lifespan.shutdown()
  }

  private async becomesIdle(timeout: number): Promise<boolean> {
    if (this.active.length === 0) return true
    this.idle ??= deferred()
    const settled = await settlesWithin(this.idle.promise, timeout)
    if (settled) this.idle = undefined
    return settled
  }
}
