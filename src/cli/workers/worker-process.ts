import cluster, { type Worker } from 'node:cluster'
import type { Socket } from 'node:net'
import { extname } from 'node:path'
import { fileURLToPath } from 'node:url'
import { AsgiError } from '../../protocol/errors.js'
import { MAX_DELAY } from '../../protocol/limits.js'
import { deferred, handled, ignore } from '../../protocol/promises.js'
import type { Binding } from '../../server/bind.js'
import type { Settings } from '../flags.js'
import type { Loaded } from '../instance.js'
import { Explained } from '../log.js'

/** From the primary to a worker. The key keeps these apart from the app's own messages. */
export type Order =
  | { asgi: 'listening'; address: Binding['address'] }
  | { asgi: 'connection' }
  | { asgi: 'stop'; timeout: number }

/** From a worker to the primary. */
export type Report =
  | { asgi: 'online' }
  | { asgi: 'loaded'; loaded: Loaded }
  | { asgi: 'ready' }
  | { asgi: 'failed'; explanation: string }
  | { asgi: 'accepted' }
  | { asgi: 'signalled' }

/** How long lifespan shutdown may take after the deadline, before its process is ended. */
export function lifespanAllowance(timeout: number): number {
  return timeout === 0 ? 2000 : 30_000
}

/** The primary's end of one worker. */
export class WorkerProcess {
  readonly pid: number | undefined
  /** Resolves with what the worker has found, once it lacks only an address. */
  readonly loaded: Promise<Loaded>
  /** Resolves once it has had the address, and has survived what a program does when it listens. */
  readonly ready: Promise<void>
  /** Resolves with the exit code, or the signal's name. */
  readonly exited: Promise<number | string>
  /** Whether it may be given connections. */
  serving = false
  private readonly worker: Worker
  private stopOrder: Order | undefined = undefined
  private onAnswer: ((accepted: boolean) => void) | undefined = undefined

  constructor(settings: Settings) {
    const loaded = deferred<Loaded>()
    const ready = deferred()
    const exited = deferred<number | string>()
    this.loaded = handled(loaded.promise)
    this.ready = handled(ready.promise)
    this.exited = exited.promise
    const exec = fileURLToPath(new URL(`worker${extname(import.meta.url)}`, import.meta.url))
    cluster.setupPrimary({ exec, args: [JSON.stringify(settings)] })
    this.worker = cluster.fork()
    this.pid = this.worker.process.pid
    const fail = (error: Error): void => {
      loaded.reject(error)
      ready.reject(error)
    }
    const onExit = (outcome: number | string): void => {
      this.serving = false
      this.answer(false)
      fail(new AsgiError('ERR_ASGI_WORKER', `A worker exited (${outcome}) before it had started.`))
      exited.resolve(outcome)
    }
    this.worker.on('exit', (code, signal) => onExit(signal ?? code))
    // A worker that cannot be spawned has no exit. Any other error is a message to one that is exiting.
    this.worker.on('error', (error) => this.pid === undefined && onExit(error.message))
    this.worker.on('message', (report: Report | null) => {
      if (report?.asgi === 'accepted') this.answer(true)
      // An order that came before the worker listened for one has been lost.
      else if (report?.asgi === 'online' && this.stopOrder) this.worker.send(this.stopOrder, ignore)
      else if (report?.asgi === 'failed') fail(new Explained(report.explanation))
      else if (report?.asgi === 'loaded') loaded.resolve(report.loaded)
      else if (report?.asgi === 'signalled' && !this.stopOrder) this.stop(settings.shutdownTimeout)
      else if (report?.asgi === 'ready') {
        this.serving = !this.stopOrder
        ready.resolve()
      }
    })
  }

  /** Whether it can take a connection now. */
  get free(): boolean {
    return this.serving && this.onAnswer === undefined
  }

  /** Tells a worker that has loaded where the primary listens. */
  announce(address: Binding['address']): void {
    this.worker.send({ asgi: 'listening', address } satisfies Order, ignore)
  }

  /** Passes a connection on. If the worker dies before it accepts, it has read nothing, and another can take it. */
  hand(socket: Socket, onAnswer: (accepted: boolean) => void): void {
    this.onAnswer = onAnswer
    this.worker.send({ asgi: 'connection' } satisfies Order, socket, { keepOpen: true }, ignore)
  }

  /** The order comes behind every connection that the worker has been handed. One that does not obey is killed. */
  stop(timeout: number): Promise<number | string> {
    this.serving = false
    this.stopOrder = { asgi: 'stop', timeout }
    this.worker.send(this.stopOrder, ignore)
    const timer = setTimeout(() => this.kill(), Math.min(timeout + lifespanAllowance(timeout), MAX_DELAY))
    return this.exited.finally(() => clearTimeout(timer))
  }

  kill(): void {
    this.worker.process.kill('SIGKILL')
  }

  private answer(accepted: boolean): void {
    const { onAnswer } = this
    this.onAnswer = undefined
    onAnswer?.(accepted)
  }
}
