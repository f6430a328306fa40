import { normalizePrefix } from '../environ/paths.js'
import { type App, assertApp, type RoutedHttpApp, type RoutedWebSocketApp } from '../protocol/app.js'
import { invalidOption } from '../protocol/errors.js'
import { lowerName } from '../protocol/headers.js'
import { checkOptions } from '../protocol/options.js'
import type { ParamsOf } from './params.js'
import { compilePattern, type Pattern } from './pattern.js'

/** An entry for `router`, made by `route`, `websocket` or `mount`. */
export interface Route {
  readonly kind: 'http' | 'websocket' | 'mount'
  readonly pattern: Pattern
  readonly app: App
  readonly methods?: readonly string[]
}

export interface RouteOptions {
  /** Default: every method. GET implies HEAD. */
  methods?: readonly string[]
}

/** HTTP requests whose path matches an Express 5 pattern. */
export function route<Path extends string>(
  pattern: Path,
  app: RoutedHttpApp<ParamsOf<Path>>,
  options: RouteOptions = {},
): Route {
  checkOptions('route', options, { methods: 'checked' })
  const { methods } = options
  const entry = createRoute('http', pattern, app, 'route')
  if (methods === undefined) return entry
  if (!Array.isArray(methods) || !methods.every(lowerName)) {
    throw invalidOption('methods', 'a list such as ["GET", "POST"]', methods)
  }
  const upper = methods.map((method) => method.toUpperCase())
  return { ...entry, methods: upper.flatMap((method) => (method === 'GET' ? ['GET', 'HEAD'] : method)) }
}

/** Websockets whose path matches an Express 5 pattern. */
export function websocket<Path extends string>(
  pattern: Path,
  app: RoutedWebSocketApp<ParamsOf<Path>>,
): Route {
  return createRoute('websocket', pattern, app, 'websocket')
}

/** Everything at or below a prefix, HTTP and websockets. The prefix joins `root_path`. */
export function mount(prefix: string, app: App): Route {
  return createRoute('mount', prefix, app, 'mount')
}

function createRoute(kind: Route['kind'], source: string, app: unknown, caller: string): Route {
  const path = normalizePrefix(source, `The first argument of ${caller}()`)
  assertApp(app, caller)
  // A pattern may open with an optional group, which holds its own slash.
  const pattern = compilePattern(
    source.startsWith('{/') ? source : path,
    kind === 'mount' ? 'prefix' : 'whole',
  )
  return { kind, pattern, app }
}
