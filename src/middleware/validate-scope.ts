import { asByteString } from '../environ/encoding.js'
import { hasPrefix, normalizePrefix } from '../environ/paths.js'
import { AsgiError, show } from '../protocol/errors.js'
import type { Scope } from '../protocol/scope.js'

const isByteString = (value: unknown): boolean => typeof value === 'string' && asByteString(value) === value

/** Throws, naming the rule, if a host or middleware has built a scope that the protocol forbids. */
export function validateScope(scope: Scope): void {
  const require = (holds: boolean, rule: string, got: unknown): void => {
    if (!holds) throw new AsgiError('ERR_ASGI_INVALID_SCOPE', `scope.${rule}, but got ${show(got)}.`)
  }
  require(['http', 'websocket', 'lifespan'].includes(
    scope?.type,
  ), 'type must be http, websocket or lifespan', scope?.type)
  require(scope.asgi?.version === '3.0', 'asgi.version must be "3.0"', scope.asgi?.version)
  if (scope.type === 'lifespan') return

  const { path, root_path: root, headers } = scope
  const schemes = scope.type === 'http' ? ['http', 'https'] : ['ws', 'wss']
  require(schemes.includes(scope.scheme), `scheme must be ${schemes.join(' or ')}`, scope.scheme)
  require(/^(?:0\.9|1\.[01]|[23])$/.test(
    scope.http_version,
  ), 'http_version must be like "1.1" or "2"', scope.http_version)
  require(typeof path === 'string' && (path[0] === '/' || path === '*'), 'path must begin with a slash', path)
  require(typeof root === 'string', 'root_path must be a string', root)
  require(path === '*' ||
    hasPrefix(path, normalizePrefix(root)), `path must include root_path ${show(root)}`, path)
  require(scope.raw_path == null ||
    isByteString(scope.raw_path), 'raw_path must be a byte string', scope.raw_path)
  require(isByteString(scope.query_string), 'query_string must be a byte string', scope.query_string)
  require(Array.isArray(headers), 'headers must be an array', headers)
  for (const header of headers) {
    const isPair = Array.isArray(header) && header.length === 2 && header.every(isByteString)
    require(isPair, 'headers must hold [name, value] pairs of byte strings', header)
    require(/^[^:A-Z]+$/.test(
      header[0],
    ), 'headers must have lower-case names and no pseudo-headers', header[0])
  }
  if (scope.type === 'http')
    require(/^[^a-z\s]+$/.test(scope.method ?? ''), 'method must be in upper case', scope.method)
  else require(Array.isArray(scope.subprotocols), 'subprotocols must be an array', scope.subprotocols)
}
