import { AsgiError, invalidOption } from '../../protocol/errors.js'

/** Where the upstream listens. */
export interface Target {
  protocol: 'http:' | 'https:'
  /** An IPv6 address has no brackets here. */
  hostname: string
  port: number
  socketPath: string | undefined
  origin: string
  /** The target's path as written. */
  path: string
  /** That path without a last slash, which goes before each request's. */
  base: string
  query: string
  /** For messages. It leaves out the query, which may hold a key. */
  name: string
}

const EXPECTED = 'a URL such as "http://127.0.0.1:3000", or "unix:" and the path of a socket'

export function parseProxyTarget(given: string | URL): Target {
  const text = given instanceof URL ? given.href : given
  const socketPath = typeof text === 'string' ? /^unix:(?:\/\/)?(.+)$/.exec(text)?.[1] : undefined
  const address = socketPath ? 'http://localhost' : String(text).replace(/^ws/i, 'http')
  const url = URL.canParse(address) ? new URL(address) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') throw invalidOption('target', EXPECTED, text)
  if (url.username || url.password) {
    throw new AsgiError(
      'ERR_ASGI_INVALID_OPTION',
      'target must hold no user name or password. Send them with headers: { authorization }.',
    )
  }
  return {
    protocol: url.protocol,
    hostname: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || (url.protocol === 'https:' ? 443 : 80),
    socketPath,
    origin: url.origin,
    path: url.pathname,
    base: url.pathname.replace(/\/$/, ''),
    query: url.search.slice(1),
    name: socketPath ? text : url.origin,
  }
}
