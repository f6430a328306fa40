import cluster from 'node:cluster'
import type { EventEmitter } from 'node:events'
import { constants } from 'node:os'
import { nextTurn } from '../../protocol/promises.js'

const SIGNALS = ['SIGTERM', 'SIGINT'] as const

/** Whether the process has had a signal, and whether the program had a handler for it. A `once` handler is gone by now. */
let signalled: 'heard' | 'unheard' | undefined
/** A program may remove these. */
const ownListeners = new Set<unknown>()

/** Sets the command's own handler for the signals that stop it. */
export function onStopSignal(handler: (signal: NodeJS.Signals) => void): void {
  // A `once` handler that is ahead of ours has been removed by the time that ours runs.
  let justRemoved: unknown
  process.on('removeListener', (event) => {
    if (!SIGNALS.includes(event as never)) return
    justRemoved = event
    process.nextTick(() => {
      justRemoved = undefined
    })
  })
  for (const signal of SIGNALS) {
    const listener = (): void => {
      signalled ??= hasHandler(signal) || justRemoved === signal ? 'heard' : 'unheard'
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

/** Whether a program has a handler that has had the signal, or will get it. */
export function stopsItself(): boolean {
  return signalled === 'heard' || owedSignal() !== undefined
}

/**
 * After the host has closed, gives the programs' own shutdown code its time. A worker is stopped by a message, so its
 * programs get the signal only now, when a handler can no longer cost a request.
 */
export async function awaitShutdownCode(timeout: number): Promise<void> {
  if (owedSignal()) {
    // A signal to the whole group may be waiting behind that message, and is read in the loop's next poll.
    await nextTurn()
    await nextTurn()
  }
  if (!stopsItself()) return
  const owed = owedSignal()
  if (owed) (process as EventEmitter).emit(owed, owed, constants.signals[owed])
  process.channel?.unref()
  await new Promise((resolve) => {
    setTimeout(resolve, timeout).unref()
    process.once('beforeExit', resolve)
    // Nest, for one, ends by removing its handler and sending itself the signal again.
    for (const signal of SIGNALS) {
      const listener = (): unknown => hasHandler(signal) || resolve(undefined)
      ownListeners.add(listener)
      process.prependListener(signal, listener)
    }
  })
}
