import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { App, Receive, Send } from '../../protocol/app.js'
import { invalidOption } from '../../protocol/errors.js'
import { getHeader, onlyReads } from '../../protocol/headers.js'
import { describe } from '../../protocol/lifespan.js'
import { withLimits } from '../../protocol/limits.js'
import { checkOptions } from '../../protocol/options.js'
import { respond } from '../../protocol/respond.js'
import type { ConnectionScope } from '../../protocol/scope.js'
import { warn } from '../../protocol/warnings.js'
import { fanOut, sharedStarter } from '../../routing/lifespan-fan-out.js'
import { answerFailure } from '../gateway/failure-status.js'
import { SPOOL_LIMITS, type SpoolLimits, type SpoolOptions } from '../gateway/spool.js'
import { logStderr } from '../gateway/stderr-lines.js'
import type { Call } from './call.js'
import { HttpCall } from './http-call.js'
import { withMeasuredBody } from './measured.js'
import { Pool } from './pool.js'
import type { Command } from './program.js'
import { findPython } from './target.js'
import { WebSocketCall } from './websocket-call.js'

export interface FromPythonOptions extends SpoolOptions {
  /** The interpreter, or its virtual environment. Default: the active one, `.venv` or `venv` in `cwd`, then `python3`. */
  python?: string
  /** The app's working directory, where the target is looked for. Default: this process's. */
  cwd?: string | URL
  /** Variables on top of this process's own. `undefined` removes one. */
  env?: Record<string, string | undefined>
  /** Default: it is told by the app's signature. */
  interface?: 'wsgi' | 'asgi'
  /** Whether the target is a function that makes the app. Default `false`. */
  factory?: boolean
  /** How many Python processes. Default 1. */
  processes?: number
  /** For WSGI: how many requests a process works on at once. Default 8. */
  threads?: number
  /** For WSGI: how many more threads a process may have for requests that wait for their client. Default 128. */
  maxSlowClients?: number
  /** How many requests may wait for a thread or a process. More get 503. Default 1024. */
  maxWaiting?: number
  /** Milliseconds that the app may stay silent before a request gets 504. 0 sets no limit. Default 60000. */
  timeout?: number
  /** Milliseconds that a process gets to shut down before it is killed. 0 sets no limit. Default 8000. */
  shutdownTimeout?: number
  /** Gets each line that the app writes to stdout or stderr. Default: it goes to the log. */
  onStderr?: (line: string, target: string) => void
}

const PYTHON_LIMITS = {
  processes: 1,
  threads: 8,
  maxSlowClients: 128,
  maxWaiting: 1024,
  timeout: 60_000,
  shutdownTimeout: 8000,
}

/**
 * Runs a WSGI or ASGI app in Python processes, which start and stop with lifespan. `target` is `package.module[:name]`,
 * `file.py[:name]` or a PasteDeploy `file.ini[#name]`.
 */
export function fromPython(target: string | URL, options: FromPythonOptions = {}): App {
  checkOptions('fromPython', options, {
    python: 'checked',
    cwd: 'checked',
    env: 'object',
    interface: 'checked',
    factory: 'boolean',
    processes: 'checked',
    threads: 'checked',
    maxSlowClients: 'checked',
    maxWaiting: 'checked',
    timeout: 'checked',
    shutdownTimeout: 'checked',
    spoolMemoryBytes: 'checked',
    maxSpoolBytes: 'checked',
    onStderr: 'checked',
  })
  const limits = withLimits({ ...PYTHON_LIMITS, ...SPOOL_LIMITS }, options)
  for (const name of ['processes', 'threads'] as const) {
    if (!Number.isInteger(limits[name]) || limits[name] < 1) {
      throw invalidOption(name, 'a whole number, one or more', limits[name])
    }
  }
  const fragment = target instanceof URL ? decodeURIComponent(target.hash) : ''
  const name =
    pathText('The target', 'a module such as "shop.wsgi:application", or a file', target) + fragment
  const pool = new Pool(name, commandFor(name, options, limits), limits)
  const starter = sharedStarter(
    () => pool.start(),
    () => pool.stop(),
  )
  return (scope, receive, send) =>
    scope.type === 'lifespan' ? fanOut([starter], receive, send) : handle(pool, limits, scope, receive, send)
}

async function handle(
  pool: Pool,
  limits: SpoolLimits,
  scope: ConnectionScope,
  receive: Receive,
  send: Send,
): Promise<void> {
  let call: Call | undefined
  const run = (made: Call): Promise<void> => {
    call = made
    return made.run()
  }
  try {
    const { interface: kind, needsLength } = pool.traits ?? (await pool.firstTraits())
    if (scope.type === 'websocket') {
      await (kind === 'wsgi' ? respond(scope, send, 404) : run(new WebSocketCall(pool, scope, receive, send)))
    } else if (needsLength && lacksLength(scope.method, scope.headers)) {
      await withMeasuredBody(scope, receive, limits, (whole, replay) =>
        run(new HttpCall(pool, whole, replay, send)),
      )
    } else await run(new HttpCall(pool, scope, receive, send))
  } catch (error) {
    if (!call?.answered) await answerFailure(scope, send, error)
    throw error
  }
}

/** A fetch runtime may pass on a body with neither header. */
function lacksLength(method: string, headers: ConnectionScope['headers']): boolean {
  if (getHeader(headers, 'content-length') !== undefined) return false
  return getHeader(headers, 'transfer-encoding') !== undefined || !onlyReads(method)
}

/** The interpreter is looked for at each start, as a virtual environment may be made after the call. */
function commandFor(target: string, options: FromPythonOptions, limits: typeof PYTHON_LIMITS): () => Command {
  const cwd = resolve(pathText('cwd', 'the path of a folder', options.cwd ?? '.'))
  const python =
    options.python == null ? undefined : pathText('python', 'the path of a program', options.python)
  const onStderr = options.onStderr ?? logStderr
  if (typeof onStderr !== 'function') throw invalidOption('onStderr', 'a (line) function', onStderr)
  if (!['wsgi', 'asgi'].includes(options.interface ?? 'wsgi')) {
    throw invalidOption('interface', 'wsgi or asgi', options.interface)
  }
  const settings = {
    target,
    interface: options.interface,
    factory: Boolean(options.factory),
    threads: limits.threads,
    multiprocess: limits.processes > 1,
  }
  // Lines arrive in an event handler, where a throw would end the process.
  const log = async (line: string): Promise<void> => {
    try {
      await onStderr(line, target)
    } catch (error) {
      warn(`onStderr has thrown: ${describe(error)}`, { script: target })
    }
  }
  return () => {
    const env = { ...process.env, ...options.env }
    return { python: findPython(python, target, cwd, env), cwd, env, settings, log }
  }
}

function pathText(name: string, expected: string, value: unknown): string {
  if (value instanceof URL && value.protocol === 'file:') return fileURLToPath(value)
  if (typeof value !== 'string' || value === '' || value.includes('\0'))
    throw invalidOption(name, expected, value)
  return value
}
