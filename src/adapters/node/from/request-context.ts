/** Keeps the asynchronous context of a wrapped request, and what tracers hang on it, as on Node's own server. */
import type { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { ConnectionScope } from '../../../protocol/scope.js'
import type { Emit, EmitArguments } from '../internals.js'

/** Runs a step in the context that a tracer has given the request. */
export type InTrace = (step: () => void) => void

const ENTER = /* @__PURE__ */ Symbol('asgi-bridge.enter')

/** OpenTelemetry wraps the `on` of the host's `res`, so that every listener runs inside the request's span. */
export function isTraced({ platform }: ConnectionScope): boolean {
  return platform?.res !== undefined && Object.hasOwn(platform.res as object, 'on')
}

/** A listener of ours on that `res` is the way into the span for the events of another. */
export function traceOf({ platform }: ConnectionScope): InTrace {
  const res = platform?.res as EventEmitter
  if (res.listenerCount(ENTER) === 0) res.on(ENTER, (step) => step())
  return (step) => res.emit(ENTER, step)
}

/** OpenTelemetry's Express instrumentation builds `http.route` from a list on `req` of the mounts that it has passed. */
export function nameMount(req: IncomingMessage, { root_path, path_params }: ConnectionScope): void {
  if (!root_path) return
  // A route names its parameters, or each value would count as a route of its own.
  const segments = root_path.split('/')
  for (const [name, value] of Object.entries(path_params ?? {}).reverse()) {
    const at = typeof value === 'string' ? segments.lastIndexOf(value) : -1
    if (at > 0) segments[at] = `:${name}`
  }
  Object.defineProperty(req, '__ot_middlewares', { value: [segments.join('/')], configurable: true })
}

export function emitIn(inTrace: InTrace, target: object, emit: Emit, args: EmitArguments): boolean {
  let heard = false
  inTrace(() => {
    heard = emit.apply(target, args)
  })
  return heard
}
