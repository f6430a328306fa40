import { AsyncLocalStorage } from 'node:async_hooks'
import type { Server as NetServer } from 'node:net'
import { AsgiError } from '../../protocol/errors.js'
import { describe } from '../../protocol/lifespan.js'
import { toDelay } from '../../protocol/limits.js'
import { DONE, deferred, ignore, nextTurn } from '../../protocol/promises.js'
import type { FromNodeOptions } from '../node/from/from-node.js'
import { hookListen } from '../node/from/listen-hook.js'
import { describeRequest, readListen, speaksHttp1 } from './listen-request.js'
import { Program } from './program.js'
import { guardStart, type Mishap } from './start-guard.js'
import { afterListen } from './stray-listens.js'
import { TakenServer } from './taken-server.js'

export interface StartOptions extends FromNodeOptions {
  /** What messages call the program. */
  label: string
  port?: number
  timeout: number
  /** Gives the process the program's arguments, and gives what is called when the wait is over. */
  prepare?: () => () => void
  /** Whether the command starts it, whose user has flags in place of options. */
  byCommand?: boolean
}

/** Which start the running code belongs to, as programs that have started go on beside it. */
const starting = /* @__PURE__ */ new AsyncLocalStorage<object>()
/** Starts that are under way, or that have failed and whose programs may still listen. */
let followed = 0
/** Programs start one at a time, as there is one `process.argv`. */
let queue: Promise<unknown> = DONE

/** Runs a program until it listens, and takes that server. */
export function startProgram(run: () => unknown, options: StartOptions): Promise<Program> {
  // A program may mount programs of its own before it listens.
  if (starting.getStore()) return start(run, options)
  const started = queue.then(() => start(run, options))
  queue = started.catch(ignore)
  return started
}

async function start(run: () => unknown, options: StartOptions): Promise<Program> {
  const { port, timeout, byCommand } = options
  const outcome = deferred<Program>()
  // The command runs no other program, and this one may have begun before.
  const isOwn = (): boolean => byCommand === true || starting.getStore() === outcome
  /** The servers that are not taken, and what each is. */
  const others = new Map<NetServer, string>()
  const restore = options.prepare?.()
  let program: Program | undefined
  let started = false

  const unhook = hookListen((server, args) => {
    const request = isOwn() ? readListen(args) : undefined
    if (!request) return false
    if (!speaksHttp1(server) || (port !== undefined && request.port !== port)) {
      others.set(server, `${kindOf(server)} on ${describeRequest(request)}`)
      return false
    }
    unhook()
    program = new Program(new TakenServer(server, request, options), options)
    // What the program does right after the call is still part of its start.
    nextTurn().then(() => outcome.resolve(program as Program))
    return true
  })
  const fail = (mishap: Mishap | { kind: 'late' }): void => outcome.reject(explain(mishap, others, options))
  const unguard = guardStart(isOwn, fail)
  // The timer alone must not keep a program alive that has nothing left to do.
  const timer = setTimeout(fail, toDelay(timeout), { kind: 'late' }).unref()
  followed++
  starting
    .run(outcome, async () => run())
    .catch((error) => {
      if (started) process.nextTick(rethrow, error)
      else fail({ kind: 'threw', error })
    })

  try {
    await outcome.promise
    started = true
    // On Node 20 and 22 a storage slows every promise for as long as it is enabled.
    if (--followed === 0) starting.disable()
    return program as Program
  } catch (error) {
    unhook()
    program?.stop()
    for (const server of others.keys()) server.close()
    afterListen((server) => isOwn() && server.close())
    // The guard stays for the turn in which the halted program unwinds.
    await nextTurn()
    throw error
  } finally {
    clearTimeout(timer)
    unguard()
    restore?.()
  }
}

/** A program that fails after it has listened ends the process, as under Node. */
function rethrow(error: unknown): never {
  throw error
}

function kindOf(server: NetServer): string {
  if (speaksHttp1(server)) return 'an HTTP server'
  return 'updateSettings' in server ? 'an HTTP/2 server' : 'a server that is not HTTP'
}

function explain(
  mishap: Mishap | { kind: 'late' },
  others: ReadonlyMap<NetServer, string>,
  { label, port, timeout, byCommand }: StartOptions,
): AsgiError {
  const error = (problem: string, cause?: unknown): AsgiError =>
    new AsgiError('ERR_ASGI_ENTRY', `${label} ${problem}`, cause === undefined ? undefined : { cause })
  if (mishap.kind === 'threw') {
    // Through lifespan only the message travels, so that must say where it happened.
    const where = /^\s+at (?:.*\()?((?!node:)\S+:\d+):\d+\)?$/m.exec(
      (mishap.error as Error)?.stack ?? '',
    )?.[1]
    const what = byCommand ? '' : `: ${describe(mishap.error)}${where ? ` (${where})` : ''}`
    // The stack of a syntax error in an ES module does not say where it is.
    const advice = mishap.error instanceof SyntaxError && !where ? `; "node ${label}" shows the line` : ''
    return error(`threw while it was imported or started${what}. Fix this error${advice}.`, mishap.error)
  }
  if (mishap.kind === 'exited')
    return error(
      `exited (${mishap.code}) before it had started, by process.exit(). Check its output, arguments and settings.`,
    )
  if (mishap.kind === 'forked') {
    return error(
      'forks with cluster, so its servers would be in other processes. Run the command with --workers, ' +
        'where the program is a worker already.',
    )
  }
  const wanted = port === undefined ? 'an HTTP server' : `an HTTP server on port ${port}`
  const opened = [...others.values()]
  let advice = byCommand
    ? 'It calls no listen() and exports nothing. Add "export default app" or "module.exports = app" if it makes an app.'
    : 'It must call listen(). If it only makes an app, export that and wrap it with fromNode().'
  if (opened.length > 0) {
    advice = `It opened ${opened.join(' and ')}. `
    if (opened.some((each) => each.startsWith('an HTTP/2'))) advice += 'Give that server "allowHTTP1: true".'
    else if (port !== undefined) advice += `Check ${byCommand ? '--entry-port' : 'the option port'}.`
    else advice += 'Only a server of node:http or node:https can be served.'
  } else if (mishap.kind === 'late')
    advice = `If it needs longer, raise ${byCommand ? '--entry-timeout' : 'the option timeout'}. ${advice}`
  const when =
    mishap.kind === 'late'
      ? `within ${timeout} ms`
      : 'and has nothing left to do, or waits at start-up for something that cannot happen'
  return error(`has not listened with ${wanted} ${when}. ${advice}`)
}
