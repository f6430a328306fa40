import type { Duplex } from 'node:stream'
import { wholeTarget } from '../environ/target.js'
import type { ErrorHandler } from '../protocol/app.js'
import { codeOf, show } from '../protocol/errors.js'
import type { ConnectionScope } from '../protocol/scope.js'
import { type RequestTrace, requestChannel } from '../server/tracing.js'
import { explain, type Log } from './log.js'

// What nginx logs for a client that has left before its answer.
const CLIENT_LEFT = 499
const STARTED = Symbol('started')

type Timed = { [STARTED]?: number }

/** Writes a line for each request and websocket when it ends. */
export function logRequests(log: Log): void {
  const channel = requestChannel()
  channel.start.subscribe((trace) => Object.assign(trace as Timed, { [STARTED]: performance.now() }))
  channel.asyncEnd.subscribe((trace) => {
    const { scope, status = hasLeft(scope) ? CLIENT_LEFT : 500 } = trace as RequestTrace
    const duration = Math.round((performance.now() - ((trace as Timed)[STARTED] ?? 0)) * 10) / 10
    const client = scope.client?.[0] ?? null
    const method = methodOf(scope)
    const target = wholeTarget(scope)
    const line = `${client ?? '-'} ${method} ${show(target)} ${status} ${duration}ms`
    log.access(line, { client, method, target, status, duration, httpVersion: scope.http_version })
  })
}

/** The `onError` of the command line. */
export function errorLogger(log: Log): ErrorHandler {
  return (error, scope) => {
    const where = scope.type === 'lifespan' ? scope.type : `${methodOf(scope)} ${show(scope.path)}`
    log.error(`${where}: ${explain(error)}`, { code: codeOf(error) })
  }
}

function methodOf(scope: ConnectionScope): string {
  return scope.type === 'http' ? scope.method : 'WEBSOCKET'
}

function hasLeft(scope: ConnectionScope): boolean {
  const { req, socket = req?.socket } = (scope.platform ?? {}) as {
    req?: { socket: Duplex }
    socket?: Duplex
  }
  return socket?.destroyed ?? true
}
