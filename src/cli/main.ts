#!/usr/bin/env node
import { isGuarding } from '../adapters/entry/start-guard.js'
import { AsgiError, codeOf } from '../protocol/errors.js'
import { MAX_DELAY } from '../protocol/limits.js'
import { EVERY_ADDRESS } from '../server/bind.js'
import { readEnvFiles } from './env-file.js'
import { exit, guardOutput } from './exit.js'
import { DEFAULTS, type Settings } from './flags.js'
import { findTarget } from './load/load-module.js'
import { onStopSignal } from './load/program-signals.js'
import { isPython } from './load/python-app.js'
import { createLog, explain } from './log.js'
import { type Runner, runInProcess } from './runner.js'
import { readSettings } from './settings.js'
import { nodeSources, pythonSources, watchSources } from './watch.js'
import { Pool } from './workers/pool.js'
import { lifespanAllowance } from './workers/worker-process.js'

// npm passes a Ctrl-C on to a child that the terminal has already sent it to.
const ECHO_MS = 50

let log = createLog(DEFAULTS)
let failed = false

/** Reports the first failure only, as the rest follow from it. */
function report(error: unknown): void {
  if (!failed) log.error(explain(error), { code: codeOf(error) })
  failed = true
}

function run(settings: Settings, warnings: readonly string[]): void {
  const { target, workers, reload, shutdownTimeout } = settings
  // The reason for an exit is shown at every level.
  log = createLog({ ...settings, logLevel: 'error' })
  const runLog = createLog(settings)
  for (const warning of warnings) runLog.warn(warning)
  const sources = isPython(settings) ? pythonSources(target) : nodeSources(findTarget(target).file)
  let serving = false
  const runner: Runner = workers || reload ? new Pool(settings, runLog, fail) : runInProcess(settings, runLog)
  let stoppingSince: number | undefined

  async function stop(timeout: number): Promise<void> {
    stoppingSince ??= Date.now()
    const stopped = runner.stop(timeout).then((clean) => {
      failed ||= !clean
    }, report)
    const allowance = timeout + lifespanAllowance(timeout)
    // A program's shutdown code has ended when the event loop runs empty, which this timer must not prevent.
    const late = new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(allowance, MAX_DELAY), true).unref()
      process.once('beforeExit', () => timer.ref())
    })
    if (await Promise.race([stopped, late])) {
      report(new AsgiError('ERR_ASGI_SHUTDOWN_FAILED', `The app has not shut down after ${allowance} ms.`))
    }
    await exit(failed ? 1 : Number(process.exitCode ?? 0))
  }

  function fail(error: unknown): void {
    report(error)
    stop(shutdownTimeout)
  }

  function reloadApp(): void {
    try {
      // Each worker reads the env files again, and keeps quiet about them.
      readEnvFiles(settings.envFiles, runLog.warn)
    } catch {
      // A worker that cannot read one says so.
    }
    runner.reload()
  }

  function onSignal(signal: string): void {
    if (stoppingSince === undefined) {
      runLog.info(`Shutting down on ${signal}; a second signal hurries it`)
      stop(shutdownTimeout)
    } else if (Date.now() - stoppingSince > ECHO_MS || signal !== 'SIGINT') {
      runLog.info('Disconnecting what is left')
      stop(0)
    }
  }

  guardOutput(() => stoppingSince ?? stop(shutdownTimeout))
  onStopSignal(onSignal)
  process.on('SIGHUP', reloadApp)
  process.on('beforeExit', () => {
    if (isGuarding() || failed) return
    // A program has closed its server, and has nothing left to do.
    if (serving) return stoppingSince ?? stop(shutdownTimeout)
    report(
      new AsgiError(
        'ERR_ASGI_STARTUP_FAILED',
        `${target} waits at start-up for something that cannot happen.`,
      ),
    )
    return exit(1)
  })
  if (reload) watchSources(sources, settings.envFiles, runLog, reloadApp)

  runner.started.then(
    ({ url, found, address }) => {
      serving = true
      if (stoppingSince !== undefined) return
      runLog.info(`Found ${found} in ${target}`)
      const beyond = address.host === EVERY_ADDRESS ? ', and on every other address, as the program asks' : ''
      runLog.info(`Listening on ${url} (pid ${process.pid})${beyond}`, { url })
      if (reload) runLog.info(`Watching ${process.cwd()} for changes`)
    },
    (error) => stoppingSince ?? fail(error),
  )
}

try {
  const warnings: string[] = []
  run(
    readSettings(process.argv.slice(2), process.env, (warning) => warnings.push(warning)),
    warnings,
  )
} catch (error) {
  report(error)
  exit(1)
}
