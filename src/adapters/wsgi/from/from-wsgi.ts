import type { Environ } from '../../../environ/build-environ.js'
import { withLifespan } from '../../../middleware/with-lifespan.js'
import { type App, foreignKind, notAnApp, type Send } from '../../../protocol/app.js'
import { invalidOption } from '../../../protocol/errors.js'
import { getHeader, onlyReads } from '../../../protocol/headers.js'
import { describe } from '../../../protocol/lifespan.js'
import { toDelay, withLimits } from '../../../protocol/limits.js'
import { checkOptions } from '../../../protocol/options.js'
import { RequestReader } from '../../../protocol/request-reader.js'
import { respond } from '../../../protocol/respond.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { warn } from '../../../protocol/warnings.js'
import { answerFailure } from '../../gateway/failure-status.js'
import {
  SPOOL_LIMITS,
  type Spool,
  type SpoolLimits,
  type SpoolOptions,
  spoolBody,
} from '../../gateway/spool.js'
import { moduleHref } from '../module-thread.js'
import type { WsgiApp } from '../types.js'
import { CallableCall } from './callable-call.js'
import { measuredEnviron, wsgiEnviron } from './environ.js'
import { inOrder } from './in-order.js'
import { SpoolInput } from './input.js'
import { ThreadCall } from './thread-call.js'
import { threadPool } from './thread-pool.js'

export interface FromWsgiOptions extends SpoolOptions {
  /** For a module: how many threads, and so how many requests at once. Default 4. */
  threads?: number
  /** For a module: how many requests may wait for a thread. More get 503. Default 1024. */
  maxWaiting?: number
  /** For a module: milliseconds that a request may hold a thread with no progress. 0 sets no limit. Default 60000. */
  timeout?: number
  /** For a callable: how many bytes `write()`, which cannot block there, may be ahead of the client. Default 256 MiB. */
  maxWriteBytes?: number
  /** Gets what is written to `wsgi.errors`. Default: it goes to stderr. */
  onStderr?: (text: string) => void
}

/** A request's way to the callable. */
interface Call {
  run(variables: Environ, spool: Spool): Promise<void>
  leave(): void
}

type Log = (text: string) => void

const WSGI_LIMITS = { threads: 4, maxWaiting: 1024, timeout: 60_000, maxWriteBytes: 2 ** 28 }

/**
 * Wraps an `(environ, startResponse) => iterable` callable as in PEP 3333. Given the URL or path of a module, it runs
 * that module's default export on worker threads, where it may block.
 */
export function fromWsgi(target: WsgiApp | string | URL, options: FromWsgiOptions = {}): App {
  checkOptions('fromWsgi', options, {
    threads: 'checked',
    maxWaiting: 'checked',
    timeout: 'checked',
    maxWriteBytes: 'checked',
    spoolMemoryBytes: 'checked',
    maxSpoolBytes: 'checked',
    onStderr: 'checked',
  })
  const limits = withLimits({ ...WSGI_LIMITS, ...SPOOL_LIMITS }, options)
  const log = guardedLog(options.onStderr)
  if (typeof target === 'function' && !foreignKind(target)) {
    return gateway(limits, (scope, send) => directCall(target, scope, send, limits.maxWriteBytes, log))
  }
  if (typeof target !== 'string' && !(target instanceof URL)) {
    throw notAnApp('fromWsgi', 'an (environ, startResponse) function or the URL of a module', target)
  }
  if (!Number.isInteger(limits.threads) || limits.threads < 1) {
    throw invalidOption('threads', 'a whole number, one or more', limits.threads)
  }
  const pool = threadPool(moduleHref(target), limits.threads, limits.maxWaiting, log)
  const timeout = toDelay(limits.timeout)
  const app = gateway(limits, (scope, send) => new ThreadCall(pool, send, timeout, onlyReads(scope.method)))
  return withLifespan(app, pool.start)
}

/** A thread's lines arrive in an event handler, where a throw would end the process. */
function guardedLog(onStderr: Log = (text) => void process.stderr.write(text)): Log {
  if (typeof onStderr !== 'function') throw invalidOption('onStderr', 'a (text) function', onStderr)
  return async (text) => {
    try {
      await onStderr(text)
    } catch (error) {
      warn(`onStderr has thrown: ${describe(error)}`)
    }
  }
}

function gateway(limits: SpoolLimits, createCall: (scope: HttpScope, send: Send) => Call): App {
  return async (scope, receive, send) => {
    if (scope.type === 'lifespan') return
    if (scope.type === 'websocket') return respond(scope, send, 404)
    let started = false
    const call = createCall(scope, (message) => {
      started = true
      return send(message)
    })
    const reader = new RequestReader(receive, () => call.leave())
    let spool: Spool | undefined
    try {
      spool = await spoolBody(reader, limits, Number(getHeader(scope.headers, 'content-length')) || 0)
      reader.watch()
      await call.run(measuredEnviron(scope, spool.size), spool)
    } catch (error) {
      if (!started) await answerFailure(scope, send, error)
      throw error
    } finally {
      await spool?.dispose()
    }
  }
}

function directCall(app: WsgiApp, scope: HttpScope, send: Send, maxWriteBytes: number, log: Log): Call {
  const call = new CallableCall(inOrder(send), scope.method, maxWriteBytes)
  return {
    leave: () => call.leave(),
    run(variables, { store, size }) {
      const input = new SpoolInput(store, size)
      const environ = wsgiEnviron(variables, input, log, false)
      environ['asgi.scope'] = scope
      return call.run(app, environ).finally(() => input.detach())
    },
  }
}
