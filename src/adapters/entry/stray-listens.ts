import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { ListenOptions, Server } from 'node:net'

const CHANNEL = 'tracing:net.server.listen:asyncStart'

/**
 * Calls back for each `listen` in the process, and gives what ends that. It changes no prototype, so it cannot prevent
 * the call: the callback runs in the next tick, which is before any connection is accepted.
 */
export function afterListen(callback: (server: Server, options: ListenOptions) => void): () => void {
  const onListen = (message: unknown): void => {
    const { server, options } = message as { server: Server; options: ListenOptions }
    process.nextTick(callback, server, options)
  }
  subscribe(CHANNEL, onListen)
  return () => unsubscribe(CHANNEL, onListen)
}

/**
 * Given `localhost`, Fastify opens a second server on each other address of that name, at the port that its first one
 * reports. That would serve the app beside the host, past its mounts, so it is told that the port is in use.
 */
export function refuseTwins(port: number, isHost: (server: Server) => boolean): () => void {
  return afterListen((server, options) => {
    if (Number(options.port) !== port || isHost(server) || server.listenerCount('error') === 0) return
    const error = new Error(`listen EADDRINUSE: address already in use ${options.host}:${port}`)
    server.close().emit('error', Object.assign(error, { code: 'EADDRINUSE' }))
  })
}
