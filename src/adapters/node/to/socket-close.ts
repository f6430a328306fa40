import type { Duplex } from 'node:stream'

const watchers = /* @__PURE__ */ new WeakMap<Duplex, Set<() => void>>()

/**
 * Calls back when a socket closes, and gives what cancels that. Pipelined requests share one listener, since any
 * number of them can wait on a socket.
 */
export function whenClosed(socket: Duplex, callback: () => void): () => void {
  const known = watchers.get(socket)
  const callbacks = known ?? new Set()
  if (!known) {
    watchers.set(socket, callbacks)
    socket.once('close', () => {
      for (const each of callbacks) each()
    })
  }
  callbacks.add(callback)
  return () => callbacks.delete(callback)
}
