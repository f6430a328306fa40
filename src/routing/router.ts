import { hasPrefix, normalizePrefix, splitRawPath } from '../environ/paths.js'
import type { App } from '../protocol/app.js'
import { invalidOption } from '../protocol/errors.js'
import { respond } from '../protocol/respond.js'
import type { ConnectionScope } from '../protocol/scope.js'
import { shareLifespan } from './lifespan-fan-out.js'
import { firstSegment, fromSubject, type PatternMatch, toSubject } from './pattern.js'
import type { Route } from './routes.js'

/** Tries its routes in order. No match is a 404, and a match with the wrong method a 405. */
export function router(routes: readonly Route[]): App {
  const expected = 'a list of route(), websocket() and mount() entries'
  if (!Array.isArray(routes)) throw invalidOption("router()'s argument", expected, routes)
  for (const entry of routes) if (!entry?.pattern) throw invalidOption("router()'s argument", expected, entry)
  const candidates = indexRoutes(routes)
  const apps = routes.map((entry) => entry.app)

  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return shareLifespan(apps, scope, receive, send)
    const subject = toSubject(splitRawPath(scope).pathInfo)
    let allowed: string[] | undefined
    for (const entry of candidates(subject)) {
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

/** Groups routes by their first segment, so that a request meets only those that could match it. */
function indexRoutes(routes: readonly Route[]): (subject: string) => readonly Route[] {
  const byHead = new Map<string, Route[]>()
  const anyHead: Route[] = []
  for (const entry of routes) {
    const { head } = entry.pattern
    if (head === undefined) {
      anyHead.push(entry)
      for (const group of byHead.values()) group.push(entry)
    } else if (byHead.has(head)) byHead.get(head)?.push(entry)
    else byHead.set(head, [...anyHead, entry])
  }
  return (subject) => byHead.get(firstSegment(subject)) ?? anyHead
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
