import type { HttpScope } from '../../../protocol/scope.js'
import { outermostPlatform } from '../platform.js'

/** A handler's other arguments on Bun, Deno and workerd: the runtime's own, with `scope` added to the first. */
export function runtimeArguments(scope: HttpScope, request: Request): [{ scope: HttpScope }, ...unknown[]] {
  const platform = outermostPlatform(scope)
  if (platform?.name === 'workerd') return [{ ...(platform.env as object), scope }, platform.ctx]
  const host = platform?.name === 'bun' ? platform.server : platform?.info
  if (typeof host !== 'object' || host === null) return [{ scope }]
  // Their members are native: they need the real receiver, and know only the real request.
  const real = (arg: unknown): unknown => (arg === request ? platform?.request : arg)
  const context = new Proxy(
    { scope },
    {
      has: (own, key) => key in own || key in host,
      get(own, key) {
        if (key in own) return Reflect.get(own, key)
        const member: unknown = Reflect.get(host, key)
        return typeof member === 'function'
          ? (...args: unknown[]) => member.apply(host, args.map(real))
          : member
      },
    },
  )
  return [context]
}
