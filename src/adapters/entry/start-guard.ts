import cluster from 'node:cluster'

/** The ways in which a program's start goes wrong, each of which would end or stall the whole process. */
export type Mishap =
  | { kind: 'threw'; error: unknown }
  | { kind: 'exited'; code: number | string }
  | { kind: 'forked' }
  | { kind: 'ended' }

/** Unwinds a program that may not go on. It has been reported by the time that it is thrown. */
class Halt extends Error {}

/** Whether a program is being waited for, so that an event loop that runs empty is about to be explained. */
export function isGuarding(): boolean {
  return guards > 0
}

let guards = 0

/** Reports a starting program's mishaps, and gives what ends that. `isOwn` says whether the running code is the program's. */
export function guardStart(isOwn: () => boolean, report: (mishap: Mishap) => void): () => void {
  /** The exception whose handlers are running. */
  let uncaught: Mishap | undefined
  const beforeHandlers = (error: unknown): void => {
    uncaught = { kind: 'threw', error }
    process.nextTick(() => {
      uncaught = undefined
    })
  }
  const halt = (mishap: Mishap): void => {
    report(uncaught ?? mishap)
    // Node ends the process if one of those handlers throws.
    if (uncaught) return
    throw new Halt('asgi-bridge has stopped this program, which cannot be served.')
  }
  const earlier = process.listenerCount('uncaughtException')
  const onUncaught = (error: unknown): void => {
    const count = process.listenerCount('uncaughtException')
    // A program with a handler of its own goes on, as under Node. With none at all, the process would have ended.
    if (count === 1 || (count === earlier + 1 && isOwn())) report({ kind: 'threw', error })
  }
  const onEmpty = (): void => report({ kind: 'ended' })
  const undo = [
    intercept(process, 'exit', isOwn, (code) =>
      halt({ kind: 'exited', code: code ?? process.exitCode ?? 0 }),
    ),
    intercept(cluster, 'fork', isOwn, () => halt({ kind: 'forked' })),
  ]
  process.on('uncaughtExceptionMonitor', beforeHandlers)
  process.on('uncaughtException', onUncaught).on('beforeExit', onEmpty)
  guards++
  return () => {
    guards--
    process.off('uncaughtExceptionMonitor', beforeHandlers)
    process.off('uncaughtException', onUncaught).off('beforeExit', onEmpty)
    for (const restore of undo) restore()
  }
}

function intercept<Owner extends object>(
  owner: Owner,
  name: keyof Owner,
  isOwn: () => boolean,
  instead: (argument?: number | string) => void,
): () => void {
  const original = owner[name]
  if (typeof original !== 'function') return () => {}
  let active = true
  const replacement = (...args: [number?]): unknown =>
    active && isOwn() ? instead(...args) : Reflect.apply(original, owner, args)
  Reflect.set(owner, name, replacement)
  return () => {
    // The program may have kept the replacement, or wrapped it.
    active = false
    if (owner[name] === replacement) owner[name] = original
  }
}
