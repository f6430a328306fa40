import { getHeader } from '../protocol/headers.js'
import { type ConnectionScope, type Header, isSecure } from '../protocol/scope.js'

// RFC 3986, 3.2.2 and 3.2.3.
const AUTHORITY = /^(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9\-._~!$&'()*+,;=%]+)(?::(\d{0,5}))?$/

export interface Authority {
  /** An IPv6 address keeps its brackets. */
  name: string
  port: number | undefined
}

/** Reads `name[:port]`, or gives `undefined` if it is no host. */
export function parseAuthority(host: string): Authority | undefined {
  const [, name, digits] = AUTHORITY.exec(host) ?? []
  const port = digits ? Number(digits) : undefined
  return name === undefined || (port ?? 0) > 65535 ? undefined : { name, port }
}

let lastValidHost = 'localhost'

/** Whether a request has at most one Host header, and that one is a host (RFC 9112, 3.2). */
export function hasValidHost(headers: readonly Header[]): boolean {
  let seen = false
  for (const header of headers) {
    if (header[0] !== 'host') continue
    if (seen || (header[1] !== lastValidHost && !parseAuthority(header[1]))) return false
    lastValidHost = header[1]
    seen = true
  }
  return true
}

// Nearly every request names the same host as the last.
let lastAsked: { host: string; authority: Authority | undefined } = { host: '', authority: undefined }

/** The host and port that the client asked for: by its Host header, or else by the listening address. */
export function requestAuthority(scope: ConnectionScope): { name: string; port: number } {
  const defaultPort = isSecure(scope) ? 443 : 80
  const host = getHeader(scope.headers, 'host') ?? ''
  if (host !== lastAsked.host) lastAsked = { host, authority: parseAuthority(host) }
  const asked = lastAsked.authority
  if (asked) return { name: asked.name, port: asked.port ?? defaultPort }
  const [address, port] = scope.server ?? []
  if (!address || typeof port !== 'number') return { name: 'localhost', port: defaultPort }
  return { name: address.includes(':') ? `[${address}]` : address, port }
}

/** `http[s]://host[:port]` as the client asked for it. */
export function requestOrigin(scope: ConnectionScope): string {
  const { name, port } = requestAuthority(scope)
  if (isSecure(scope)) return port === 443 ? `https://${name}` : `https://${name}:${port}`
  return port === 80 ? `http://${name}` : `http://${name}:${port}`
}
