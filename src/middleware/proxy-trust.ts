import proxyAddr from 'proxy-addr'
import { AsgiError, invalidOption } from '../protocol/errors.js'
import type { ConnectionScope } from '../protocol/scope.js'

export const DEFAULT_PROXY_HEADERS = ['x-forwarded-for', 'x-forwarded-proto']
export const PROXY_HEADERS = [
  'x-forwarded-for',
  'x-forwarded-proto',
  'x-forwarded-host',
  'x-forwarded-port',
  'x-forwarded-prefix',
  'forwarded',
]

/** How nginx names a peer on a unix socket. */
export const UNIX_PEER = 'unix:'

/** A list, or one string with commas or spaces between its members. */
export type List = string | readonly string[]

export interface ProxyHeadersOptions {
  /**
   * The proxies to believe: addresses, CIDR ranges, `loopback`, `linklocal`, `uniquelocal`, `unix` (the peer of a unix
   * socket) and `*` (any peer, but nobody behind it). Default: nobody.
   */
  trusted?: List
  /** How many proxies stand in front, the trusted peer included. Default: as many as have a trusted address. */
  count?: number
  /** The headers that the proxies set. Default `X-Forwarded-For` and `X-Forwarded-Proto`. */
  headers?: List
}

/** Whom to believe, and about what. */
export interface ProxyTrust {
  headers: ReadonlySet<string>
  trustsPeer(scope: ConnectionScope): boolean
  /** Whether a forwarded address is itself a proxy. The address that the peer reports has depth 1. */
  trustsHop(address: string | undefined, depth: number): boolean
}

export function compileTrust(options: ProxyHeadersOptions): ProxyTrust {
  const { trusted, count, headers } = options
  if (trusted === undefined && (count !== undefined || headers !== undefined)) {
    throw new AsgiError(
      'ERR_ASGI_INVALID_OPTION',
      'A proxy count or a list of proxy headers has no effect while no proxy is trusted. ' +
        'Name the trusted proxies too, such as "loopback", or "*" for any peer.',
    )
  }
  if (count !== undefined && !(Number.isInteger(count) && count > 0)) {
    throw invalidOption('The proxy count', 'a whole number, 1 or more', count)
  }
  const names = members('The trusted proxies', trusted ?? [])
  const anyPeer = names.includes('*')
  const unix = names.includes('unix')
  const ranges = names.filter((name) => name !== '*' && name !== 'unix').map(compileRange)
  const matches = (address: string | undefined): boolean =>
    address === UNIX_PEER ? unix : address !== undefined && ranges.some((range) => range(address, 0))

  // Parsing an address is slow, and nearly every request comes from the same proxy as the last.
  let lastPeer: string | undefined
  let lastVerdict = false
  return {
    headers: checkHeaderNames(members('The proxy headers', headers ?? DEFAULT_PROXY_HEADERS)),
    trustsPeer({ client, server }) {
      const peer = client?.[0] ?? (server?.[1] === null ? UNIX_PEER : undefined)
      if (peer !== lastPeer) lastVerdict = matches(peer)
      lastPeer = peer
      return anyPeer || lastVerdict
    },
    trustsHop: (address, depth) => (count === undefined ? matches(address) : depth < count),
  }
}

function members(what: string, list: List): string[] {
  const parts = [list].flat()
  if (parts.some((part) => typeof part !== 'string')) throw invalidOption(what, 'a list of strings', list)
  return parts.flatMap((part) => part.toLowerCase().split(/[\s,]+/)).filter(Boolean)
}

function compileRange(name: string): (address: string, index: number) => boolean {
  try {
    // proxy-addr would read `10` or `10.1` as an address, which nobody means.
    if (!/^\d+(?:\.\d+){0,2}(?:\/|$)/.test(name)) return proxyAddr.compile(name)
  } catch {}
  const expected = 'an IP address, a CIDR range, loopback, linklocal, uniquelocal, unix or *'
  throw invalidOption('A trusted proxy', expected, name)
}

function checkHeaderNames(names: string[]): Set<string> {
  const unknown = names.find((name) => !PROXY_HEADERS.includes(name))
  if (unknown) throw invalidOption('A proxy header', `one of ${PROXY_HEADERS.join(', ')}`, unknown)
  const set = new Set(names)
  // A proxy sets one kind, and would let a client's own of the other kind through.
  if (set.has('forwarded') && set.size > 1) {
    throw invalidOption('The proxy headers', 'either forwarded alone or x-forwarded- ones', names.join(', '))
  }
  return set
}
