import { hasPrefix, normalizePrefix, splitRawPath } from '../environ/paths.js'
import type { App } from '../protocol/app.js'
import { invalidOption } from '../protocol/errors.js'
import { respond } from '../protocol/respond.js'
import type { ConnectionScope } from '../protocol/scope.js'
import { shareLifespan } from './lifespan-fan-out.js'
import { firstSegment, fromSubject, type PatternMatch, toSubject } from './pattern.js'
import type { Route } from './routes.js'

const NONE: readonly number[] = []

/** Tries its routes in order. No match is a 404, and a match with the wrong method a 405. */
export function router(routes: readonly Route[]): App {
  const expected = 'a list of route(), websocket() and mount() entries'
  if (!Array.isArray(routes)) throw invalidOption("router()'s argument", expected, routes)
  for (const entry of routes) if (!entry?.pattern) throw invalidOption("router()'s argument", expected, entry)
  const entries: readonly Route[] = [...routes]
  const byHead = indexByHead(entries)
  const anyHead = byHead.get(undefined) ?? NONE
  const apps = routes.map((entry) => entry.app)

  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return shareLifespan(apps, scope, receive, send)
    const subject = toSubject(splitRawPath(scope).pathInfo)
    let allowed: string[] | undefined
    const sameHead = byHead.get(firstSegment(subject)) ?? NONE
    // The two lists are walked as one, in the order of the routes.
    for (let i = 0, j = 0; i < sameHead.length || j < anyHead.length; ) {
      const fromSame =
        j === anyHead.length || (i < sameHead.length && (sameHead[i] as number) < (anyHead[j] as number))
      const entry = entries[(fromSame ? sameHead[i++] : anyHead[j++]) as number] as Route
      if (entry.kind !== 'mount' && entry.kind !== scope.type) continue
      const found = entry.pattern.match(subject)
      if (!found) continue
      if (scope.type === 'http' && entry.methods && !entry.methods.includes(scope.method)) {
        allowed = [...(allowed ?? []), ...entry.methods]
      } else return entry.app(descend(scope, entry, found), receive, send)
    }
    if (!allowed) return respond(scope, send, 404)
    return respond(scope, send, 405, { headers: [['allow', [...new Set(allowed)].join(', ')]] })
  }
}

/** The positions of the routes by the first segment that each fixes, so that a request meets only those that could match. */
function indexByHead(routes: readonly Route[]): Map<string | undefined, number[]> {
  const index = new Map<string | undefined, number[]>()
  for (const [position, { pattern }] of routes.entries()) {
    const group = index.get(pattern.head)
    if (group) group.push(position)
    else index.set(pattern.head, [position])
  }
  return index
}

function descend(scope: ConnectionScope, entry: Route, { matched, params }: PatternMatch): ConnectionScope {
  const inner = { ...scope }
  inner.path_params = params ? { ...scope.path_params, ...params } : (scope.path_params ?? {})
  if (entry.kind !== 'mount' || matched === '') return inner
  const root = normalizePrefix(scope.root_path ?? '')
  // A path outside `root_path` was matched whole, so only the mount's own prefix begins it.
  inner.root_path = normalizePrefix((hasPrefix(scope.path, root) ? root : '') + fromSubject(matched))
  return inner
}
