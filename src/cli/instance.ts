import type { App } from '../protocol/app.js'
import { settlesWithin } from '../protocol/promises.js'
import type { ServeOptions } from '../server/options.js'
import type { RunningServer } from '../server/serve.js'
import type { Settings } from './flags.js'
import { loadApp } from './load-app.js'
import { isLogged, type Log } from './log.js'
import { errorLogger, logRequests } from './request-log.js'
import { readEnvFile, readPemFile } from './text-file.js'

/** The app as it runs in this process, alone or as a worker. */
export interface Instance<Server> {
  started: Promise<{ server: Server; found: string }>
  /** A start-up that is under way gets the timeout to finish, so that what it has opened is closed. */
  stop(timeout: number): Promise<void>
}

/** Reads the env and TLS files, loads the app, and has `open` serve it. */
export function startInstance<Server extends Pick<RunningServer, 'close'>>(
  settings: Settings,
  log: Log,
  open: (app: App, options: ServeOptions) => Promise<Server>,
): Instance<Server> {
  const start = async (): Instance<Server>['started'] => {
    for (const [name, value] of Object.entries(readEnvFile(settings.envFile))) process.env[name] ??= value
    const { tlsCert, tlsKey } = settings
    const tls =
      tlsCert && tlsKey
        ? { cert: readPemFile('--tls-cert', tlsCert), key: readPemFile('--tls-key', tlsKey) }
        : undefined
    const { app, found } = await loadApp(settings, log)
    if (!settings.noAccessLog && isLogged('info', settings)) logRequests(log)
    return { server: await open(app, { ...settings, tls, onError: errorLogger(log) }), found }
  }
  const started = start()
  return {
    started,
    async stop(timeout) {
      if (await settlesWithin(started, timeout)) await (await started).server.close({ timeout })
    },
  }
}
