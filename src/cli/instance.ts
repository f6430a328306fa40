import type { TlsOptions } from 'node:tls'
import { onMounted } from '../adapters/entry/mounted.js'
import type { App } from '../protocol/app.js'
import { settlesWithin } from '../protocol/promises.js'
import { redirectWarnings } from '../protocol/warnings.js'
import { type AddressOptions, SERVE_OPTIONS, type ServeOptions } from '../server/options.js'
import type { RunningServer } from '../server/serve.js'
import { readEnvFiles } from './env-file.js'
import type { Settings } from './flags.js'
import { loadApp } from './load/load-app.js'
import { awaitShutdownCode } from './load/program-signals.js'
import { isLogged, type Log } from './log.js'
import { errorLogger, logRequests } from './request-log.js'
import { readPemFile } from './text-file.js'

/** What loading has shown, as far as whoever listens needs it. */
export interface Loaded {
  /** What the app is, such as `a Koa app`. */
  found: string
  /** The parts of the address that a program has decided. */
  address: AddressOptions
  secure: boolean
}

/** The app as it runs in this process, alone or as a worker. */
export interface Instance<Server> {
  started: Promise<Loaded & { server: Server }>
  /** A start-up that is under way gets the timeout to finish, so that what it has opened is closed. */
  stop(timeout: number): Promise<void>
}

// However long the requests took, a program's own shutdown code gets this much.
const MIN_FINISH_MS = 1000

/** Reads the env and TLS files, loads the app, and has `open` serve it. */
export function startInstance<Server extends Pick<RunningServer, 'close'>>(
  settings: Settings,
  log: Log,
  open: (app: App, options: ServeOptions) => Promise<Server>,
): Instance<Server> {
  let finish: ((timeout: number) => Promise<void>) | undefined
  onMounted(() => {
    finish ??= awaitShutdownCode
  })
  const start = async (): Instance<Server>['started'] => {
    redirectWarnings(log.warn)
    for (const [name, value] of Object.entries(readEnvFiles(settings.envFiles))) process.env[name] ??= value
    const pair = readPair(settings)
    const { app, found, program, address = {}, options } = await loadApp(settings, log)
    if (program) finish = (timeout) => program.finish(timeout)
    if (!settings.noAccessLog && isLogged('info', settings)) logRequests(log)
    const own = Object.entries(settings).filter(([name]) => Object.hasOwn(SERVE_OPTIONS, name))
    // The flags replace a program's certificate, and leave what it asks of its clients.
    const tls = pair ? { ...options?.tls, pfx: undefined, SNICallback: undefined, ...pair } : options?.tls
    const server = await open(app, {
      ...Object.fromEntries(own),
      ...options,
      ...address,
      // A program is started and stopped through lifespan.
      ...(program && { lifespan: 'on' }),
      tls,
      onError: errorLogger(log),
    })
    return { server, found, address, secure: tls !== undefined }
  }
  const started = start()
  return {
    started,
    async stop(timeout) {
      const deadline = Date.now() + timeout
      if (!(await settlesWithin(started, timeout))) return
      await (await started).server.close({ timeout })
      await finish?.(Math.max(deadline - Date.now(), Math.min(timeout, MIN_FINISH_MS)))
    },
  }
}

function readPair({ tlsCert, tlsKey }: Settings): TlsOptions | undefined {
  if (!tlsCert || !tlsKey) return undefined
  return { cert: readPemFile('--tls-cert', tlsCert), key: readPemFile('--tls-key', tlsKey) }
}
