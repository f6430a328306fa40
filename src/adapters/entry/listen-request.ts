import type { Server } from 'node:http'
import type { Server as NetServer } from 'node:net'

/** What a program has asked of `listen`, by any of its signatures. */
export interface ListenRequest {
  /** Missing where the program gave none, as with an unset `process.env.PORT`. */
  port?: number
  host?: string
  path?: string
  fd?: number
  signal?: AbortSignal
  callback?: () => void
  /** The arguments as they came, less the callback. */
  args: unknown[]
}

/** Reads the arguments as Node does. Gives nothing for those that Node would refuse, so that it can. */
export function readListen(given: readonly unknown[]): ListenRequest | undefined {
  const last = given.at(-1)
  const callback = typeof last === 'function' ? (last as () => void) : undefined
  const args = given.slice(0, callback ? -1 : undefined)
  const [first, second] = args
  const options: Record<string, unknown> =
    typeof first === 'object' && first !== null
      ? (first as Record<string, unknown>)
      : typeof first === 'string' && !(Number(first) >= 0)
        ? { path: first }
        : { port: first, host: second }
  const { port, host, path, fd, signal } = options
  const request: ListenRequest = {
    args,
    callback,
    signal: signal instanceof AbortSignal ? signal : undefined,
  }
  if (typeof fd === 'number' && fd >= 0) return { ...request, fd }
  if (typeof host === 'string' && host) request.host = host
  if (port === undefined || port === null) return typeof path === 'string' ? { ...request, path } : request
  const isPort =
    /^(?:number|string)$/.test(typeof port) && String(port).trim() !== '' && isInRange(Number(port))
  return isPort ? { ...request, port: Number(port) } : undefined
}

function isInRange(port: number): boolean {
  return Number.isInteger(port) && port >= 0 && port <= 65535
}

export function describeRequest({ port, path, fd }: ListenRequest): string {
  return path ?? (fd === undefined ? (port ? `port ${port}` : 'a free port') : `fd ${fd}`)
}

/** Whether a server takes HTTP/1 requests: one of `http` or `https`, or of `http2` with `allowHTTP1`. */
export function speaksHttp1(server: NetServer): server is Server {
  return 'requestTimeout' in server
}
