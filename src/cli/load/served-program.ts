import cluster from 'node:cluster'
import { type EventEmitter, once } from 'node:events'
import { constants } from 'node:os'
import type { Program } from '../../adapters/entry/program.js'
import { Site } from '../../host/site.js'
import type { App } from '../../protocol/app.js'
import { fanOut } from '../../routing/lifespan-fan-out.js'

const SIGNALS = ['SIGTERM', 'SIGINT'] as const

/** Whether the process has had a signal, and whether the program had a handler for it. A `once` handler is gone by now. */
let signalled: 'heard' | 'unheard' | undefined
/** A program may remove these. */
const ownListeners = new Set<unknown>()

/** Sets the command's own handler, which must be its only one, for the signals that stop it. */
export function onStopSignal(handler: (signal: NodeJS.Signals) => void): void {
  for (const signal of SIGNALS) {
    const listener = (): void => {
      signalled ??= hasHandler(signal) ? 'heard' : 'unheard'
      handler(signal)
    }
    ownListeners.add(listener)
    process.on(signal, listener)
  }
}

/**
 * Whether the program handles a signal. The package signal-exit, which many libraries load, does not count: it acts only
 * where nobody else listens, and otherwise runs its hooks at exit. Its versions 3 and 4 each count their listeners.
 */
function hasHandler(signal: NodeJS.Signals): boolean {
  const emitters: ({ count?: number } | undefined)[] = [
    Reflect.get(process, '__signal_exit_emitter__'),
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
  ]
  const passive = emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0)
  return process.listeners(signal).filter((listener) => !ownListeners.has(listener)).length > passive
}

/** The signal that is still to be given to a worker's program, which the primary stops by a message. */
function owedSignal(): NodeJS.Signals | undefined {
  if (signalled || !cluster.isWorker) return undefined
  return SIGNALS.find(hasHandler)
}

function stopsItself(): boolean {
  return signalled === 'heard' || owedSignal() !== undefined
}

/** A Node program as the command's one app. The process is the program's too, and so are its signals. */
export class ServedProgram {
  private program: Program | undefined = undefined
  private site: Site | undefined = undefined
  private readonly meanwhile: App | undefined
  private readonly close: (() => unknown) | undefined

  /** `meanwhile` serves an exported app until its module listens, if it ever does. `close` is the framework's own. */
  constructor(meanwhile?: App, close?: () => unknown) {
    this.meanwhile = meanwhile
    this.close = close
  }

  readonly app: App = (scope, receive, send) => {
    if (scope.type === 'lifespan') {
      const start = async (): Promise<() => unknown> => {
        this.site = Site.of(scope.state)
        this.program?.join(this.site)
        return () => this.stop()
      }
      return fanOut([start], receive, send)
    }
    const { program } = this
    return program ? program.taken.serve(scope, receive, send) : (this.meanwhile as App)(scope, receive, send)
  }

  adopt(program: Program): this {
    this.program = program
    if (this.site) program.join(this.site)
    // A program that no longer listens ends when it has nothing left to do, as under Node.
    program.onListening = (listening) => {
      for (const handle of [this.site?.server, process.channel]) handle?.[listening ? 'ref' : 'unref']()
      if (!listening) this.site?.server.closeIdleConnections()
    }
    return this
  }

  /**
   * After the host has closed, gives the program's own shutdown code its time. A worker is stopped by a message, so its
   * program gets the signal only now, when its handler can no longer cost a request.
   */
  async finish(timeout: number): Promise<void> {
    if (!stopsItself()) return
    const signal = owedSignal()
    if (signal) (process as EventEmitter).emit(signal, signal, constants.signals[signal])
    process.channel?.unref()
    const late = new Promise((resolve) => setTimeout(resolve, timeout).unref())
    // Nest, for one, ends by sending itself the signal again.
    await Promise.race([late, ...['beforeExit', ...SIGNALS].map((event) => once(process, event))])
    await this.closeServer()
  }

  /** A program with a signal handler closes its server when it sees fit. */
  private async stop(): Promise<void> {
    if (!stopsItself()) await this.closeServer()
  }

  private async closeServer(): Promise<void> {
    if (this.program?.taken.server.listening === false) return
    await this.program?.stop()
    await this.close?.()
  }
}
