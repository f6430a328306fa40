import { hasPrefix, splitRawPath } from '../environ/paths.js'
import { type App, assertApp, type Send } from '../protocol/app.js'
import { getHeader } from '../protocol/headers.js'
import type { ConnectionScope, Header } from '../protocol/scope.js'

// RFC 3986, appendix B. Browsers take a backslash for a slash, so `/\host` names another host too.
const REFERENCE = /^(?:(?:(https?):)?[/\\]{2}([^/\\?#]*)|(?=\/))([^?#]*)(.*)$/is

/**
 * For an app that knows of no prefix: adds `root_path` to a `Location` on the same origin that lacks it. Links in a
 * page, and the paths of cookies, stay as they are.
 */
export function prefixRedirects(app: App): App {
  assertApp(app, 'prefixRedirects')
  return (scope, receive, send) => {
    if (scope.type === 'lifespan' || !scope.root_path) return app(scope, receive, send)
    const mend = (header: Header): Header =>
      /^location$/i.test(header?.[0]) && typeof header[1] === 'string'
        ? [header[0], withPrefix(header[1], scope)]
        : header
    const mended: Send = (message) =>
      (message?.type === 'http.response.start' || message?.type === 'websocket.http.response.start') &&
      Array.isArray(message.headers)
        ? send({ ...message, headers: message.headers.map(mend) })
        : send(message)
    return app(scope, receive, mended)
  }
}

function withPrefix(location: string, scope: ConnectionScope): string {
  const [matched, , authority, path = '', rest = ''] = REFERENCE.exec(location) ?? []
  if (matched === undefined || (authority !== undefined && !isOwn(authority, scope))) return location
  const { scriptName } = splitRawPath(scope)
  if (hasPrefix(path, scriptName) || hasPrefix(path, scope.root_path)) return location
  const origin = location.slice(0, location.length - path.length - rest.length)
  return origin + scriptName + (path || '/') + rest
}

/** The scheme is left aside, as a redirect to HTTPS, or an app that is unaware of TLS, still means this site. */
function isOwn(authority: string, { headers }: ConnectionScope): boolean {
  const plain = (host: string): string => host.toLowerCase().replace(/:(?:80|443)$/, '')
  return plain(authority) === plain(getHeader(headers, 'host') ?? '\0')
}
