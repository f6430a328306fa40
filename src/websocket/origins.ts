import { requestOrigin } from '../environ/authority.js'
import { invalidOption } from '../protocol/errors.js'
import { getHeader } from '../protocol/headers.js'
import type { WebSocketScope } from '../protocol/scope.js'

export type Origins = 'same-origin' | readonly string[]

function parseOrigin(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined
}

/** An origin as browsers write it. Schemes other than the web's have no `origin` of their own. */
function serialize(url: URL): string {
  return `${url.protocol}//${url.host}`
}

/**
 * Prepares the check of a handshake's Origin. A request without one passes: browsers always send it, and any other
 * client could send whatever it liked (RFC 6455, 10.1).
 */
export function originCheck(origins: Origins | undefined): (scope: WebSocketScope) => boolean {
  if (origins === undefined) return () => true
  const allows = origins === 'same-origin' ? isSameOrigin : listCheck(origins)
  return (scope) => {
    const text = getHeader(scope.headers, 'origin')
    if (text === undefined) return true
    const origin = parseOrigin(text)
    return origin !== undefined && allows(origin, scope)
  }
}

/** Behind a proxy that ends TLS the scheme may be unknown, so an https page may open a plain socket, but not the reverse. */
function isSameOrigin(origin: URL, scope: WebSocketScope): boolean {
  const own = parseOrigin(requestOrigin(scope))
  if (own?.origin === origin.origin) return true
  return (
    origin.protocol === 'https:' &&
    parseOrigin(`https://${getHeader(scope.headers, 'host')}`)?.host === origin.host
  )
}

function listCheck(origins: readonly string[]): (origin: URL) => boolean {
  const expected = '"same-origin" or a list such as ["https://example.com"]'
  if (!Array.isArray(origins)) throw invalidOption('origins', expected, origins)
  const allowed = origins.map((text) => {
    const url = parseOrigin(text)
    // A URL may have a `*` in its host, but no page does.
    if (!url?.host || url.host.includes('*')) throw invalidOption('origins', expected, text)
    return serialize(url)
  })
  return (origin) => allowed.includes(serialize(origin))
}
