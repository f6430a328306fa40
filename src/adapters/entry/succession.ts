import { AsyncLocalStorage } from 'node:async_hooks'
import type { Server } from 'node:http'

/** The closed server from whose `close()` the running code descends. */
const closing = /* @__PURE__ */ new AsyncLocalStorage<Server>()
const vacant = /* @__PURE__ */ new Set<Server>()

/**
 * Follows the code that is closing a server, and gives what ends that. Programs may share a port, so the port alone does
 * not say whose the next server is.
 */
export function followClose(server: Server): () => void {
  const enter = (): void => closing.enterWith(server)
  vacant.add(server)
  enter()
  server.prependOnceListener('close', enter)
  return () => {
    server.off('close', enter)
    vacant.delete(server)
    // On Node 20 and 22 a storage slows every promise for as long as it is enabled.
    if (vacant.size === 0) closing.disable()
  }
}

/** Whether the running code descends from this server's `close()`. */
export function followsCloseOf(server: Server): boolean {
  return closing.getStore() === server
}

/** Whether the running code is about to replace a server other than this one. */
export function replacesAnother(server: Server): boolean {
  const closed = closing.getStore()
  return closed !== undefined && closed !== server && vacant.has(closed)
}
