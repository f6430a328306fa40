import { serve } from '../server/serve.js'
import type { Settings } from './flags.js'
import { type Loaded, startInstance } from './instance.js'
import type { Log } from './log.js'

/** What the signals act on: the app in this process, or a pool of workers. */
export interface Runner {
  started: Promise<Loaded & { url: string }>
  /** Loads the code afresh. */
  reload(): void
  /** Resolves with whether all went well. A later call with a shorter timeout hurries the first. */
  stop(timeout: number): Promise<boolean>
}

export function runInProcess(settings: Settings, log: Log): Runner {
  const { started, stop } = startInstance(settings, log, serve)
  return {
    started: started.then(({ server, ...loaded }) => ({ ...loaded, url: server.url })),
    reload: () => log.warn('SIGHUP does nothing without workers. Start with --workers 1 to reload on it.'),
    stop: (timeout) => stop(timeout).then(() => true),
  }
}
