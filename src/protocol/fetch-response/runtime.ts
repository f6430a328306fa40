function detectRuntime(): 'bun' | 'deno' | 'workerd' | 'node' {
  if ('WebSocketPair' in globalThis) return 'workerd'
  if ('Bun' in globalThis) return 'bun'
  return 'Deno' in globalThis ? 'deno' : 'node'
}

/** Whose fetch classes these are. A runtime that we do not know counts as Node. */
export const RUNTIME = /* @__PURE__ */ detectRuntime()

/**
 * workerd compresses a body as its Content-Encoding says, unless the Response is marked `manual`. The mark cannot be read,
 * but passes to a Response that is built from the marked one. So this ties each such header to its Response, for the host.
 */
export const encodedBy = /* @__PURE__ */ new WeakMap<object, Response>()
