import { Server } from 'node:net'

/** Gets each call of `listen`, and returns whether it has dealt with it. */
export type ListenHook = (server: Server, args: unknown[]) => boolean

const hooks = /* @__PURE__ */ new Set<ListenHook>()
let restore: (() => void) | undefined

/** Offers every `listen` in the process to `hook`, and gives what ends that. The last to end puts Node's method back. */
export function hookListen(hook: ListenHook): () => void {
  restore ??= replaceListen()
  hooks.add(hook)
  return () => {
    if (!hooks.delete(hook) || hooks.size > 0) return
    restore?.()
    restore = undefined
  }
}

function replaceListen(): () => void {
  const original = Server.prototype.listen
  function listen(this: Server, ...args: unknown[]): Server {
    for (const hook of hooks) if (hook(this, args)) return this
    return Reflect.apply(original, this, args)
  }
  Server.prototype.listen = listen
  return () => {
    // A program that has wrapped the method in the meantime keeps its wrapper, which now passes through.
    if (Server.prototype.listen === listen) Server.prototype.listen = original
  }
}
