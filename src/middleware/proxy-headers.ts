import { requestAuthority } from '../environ/authority.js'
import { decodePath } from '../environ/encoding.js'
import { rawPath } from '../environ/paths.js'
import { parseRoot, type Root, targetOrigin } from '../environ/target.js'
import { type App, assertApp } from '../protocol/app.js'
import { checkOptions } from '../protocol/options.js'
import { respond } from '../protocol/respond.js'
import { type ConnectionScope, isSecure } from '../protocol/scope.js'
import { type Forwarding, MalformedHeader, readForwarding } from './forwarded.js'
import { compileTrust, PROXY_HEADERS, type ProxyHeadersOptions } from './proxy-trust.js'

/**
 * Takes the client's address, scheme, host and prefix from the headers of trusted proxies, and removes the forwarded
 * headers that it does not believe. A malformed one from a trusted proxy is a 400.
 */
export function proxyHeaders(app: App, options: ProxyHeadersOptions = {}): App {
  assertApp(app, 'proxyHeaders')
  checkOptions('proxyHeaders', options, { trusted: 'checked', count: 'checked', headers: 'checked' })
  return believeProxies(app, options, parseRoot(), (refusal) => refusal)
}

/** A forwarded prefix takes the place of `root`. `observe` wraps the app that sends a 400. */
export function believeProxies(
  app: App,
  options: ProxyHeadersOptions,
  root: Root,
  observe: (refusal: App) => App,
): App {
  const trust = compileTrust(options)
  return (scope, receive, send) => {
    if (scope.type === 'lifespan' || !scope.headers.some(([name]) => isForwarded(name))) {
      return app(scope, receive, send)
    }
    if (!trust.trustsPeer(scope)) {
      return app({ ...scope, headers: scope.headers.filter(([name]) => !isForwarded(name)) }, receive, send)
    }
    let forwarding: Forwarding
    try {
      forwarding = readForwarding(scope.headers, trust)
    } catch (error) {
      if (!(error instanceof MalformedHeader)) throw error
      const body = `Bad Request: the ${error.message} header is malformed.`
      return observe((_scope, _receive, reply) => respond(scope, reply, 400, { body }))(scope, receive, send)
    }
    return app(forwardedScope(scope, forwarding, root), receive, send)
  }
}

function isForwarded(name: string): boolean {
  return name === 'forwarded' || name.startsWith('x-forwarded-')
}

function forwardedScope(original: ConnectionScope, forwarding: Forwarding, root: Root): ConnectionScope {
  const { client, secure, host, port, prefix } = forwarding
  // Others of the family, such as an authenticating proxy's X-Forwarded-User, are the app's business.
  const kept = original.headers.filter(([name]) => !PROXY_HEADERS.includes(name))
  const scope = { ...original, headers: [...kept, ...forwarding.headers] }
  if (client !== undefined) scope.client = client
  if (secure !== undefined) scope.scheme = (scope.type === 'http' ? 'http' : 'ws') + (secure ? 's' : '')
  if (host || port) {
    const name = host?.name ?? requestAuthority(scope).name
    const usual = isSecure(scope) ? 443 : 80
    const asked = host?.port ?? port ?? usual
    scope.headers = scope.headers.filter((header) => header[0] !== 'host')
    scope.headers.unshift(['host', asked === usual ? name : `${name}:${asked}`])
  }
  if (prefix !== undefined) putPrefix(scope, prefix, root)
  return scope
}

function putPrefix(scope: ConnectionScope, prefix: string, root: Root): void {
  const text = decodePath(prefix)
  scope.root_path = text + scope.root_path.slice(root.text.length)
  if (scope.path === '*') return
  scope.raw_path = prefix + rawPath(scope).slice(root.raw.length)
  scope.path = text + scope.path.slice(root.text.length)
  if (scope.raw_target === undefined) return
  const origin = targetOrigin(scope.raw_target)
  scope.raw_target = origin + prefix + scope.raw_target.slice(origin.length + root.raw.length)
}
