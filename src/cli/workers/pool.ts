import { setTimeout as sleep } from 'node:timers/promises'
import { AsgiError } from '../../protocol/errors.js'
import { DONE, ignore, settlesWithin } from '../../protocol/promises.js'
import { checkAddress } from '../../server/bind.js'
import type { Settings } from '../flags.js'
import type { Loaded } from '../instance.js'
import { explain, type Log } from '../log.js'
import type { Runner } from '../runner.js'
import { Dispatcher } from './dispatcher.js'
import { WorkerProcess } from './worker-process.js'

const FIRST_DELAY_MS = 100
const MAX_DELAY_MS = 5000
// A worker that has lived this long ends the back-off.
const STEADY_MS = 10_000
const HANDOVER_MS = 1000
// A signal to the whole group ends a worker that has yet to install its handlers, and so has opened nothing.
// A program's own handler may exit with 128 plus the signal's number, as a shell would report it.
const CLEAN_EXITS = [0, 'SIGINT', 'SIGTERM', 130, 143]

/** A place for one worker. */
interface Slot {
  worker: WorkerProcess
  /** How long to wait before its next replacement. */
  delay: number
}

/** Keeps a number of workers running behind one listening socket. */
export class Pool implements Runner {
  readonly started: Runner['started']
  private readonly settings: Settings
  private readonly log: Log
  private readonly onFatal: (error: unknown) => void
  /** Every process that has yet to exit, also those that are starting or retiring. */
  private readonly workers = new Set<WorkerProcess>()
  private readonly dispatcher = new Dispatcher(this.workers)
  private slots: Slot[] = []
  private reloading: Promise<void> = DONE
  private reloads = 0
  private candidate: WorkerProcess | undefined = undefined
  private closing: Promise<unknown> | undefined = undefined

  /** `onFatal` is called when no worker is left and none will start. */
  constructor(settings: Settings, log: Log, onFatal: (error: unknown) => void) {
    this.settings = settings
    this.log = log
    this.onFatal = onFatal
    process.on('exit', () => {
      for (const worker of this.workers) worker.kill()
    })
    this.started = this.start()
  }

  /** A reload that is under way gives way to this one, as its code is already out of date and may never start. */
  reload(): void {
    const round = ++this.reloads
    this.candidate?.stop(this.settings.shutdownTimeout)
    this.reloading = Promise.all([this.started, this.reloading]).then(() => this.replaceAll(round), ignore)
  }

  async stop(timeout: number): Promise<boolean> {
    this.closing ??= settlesWithin(this.dispatcher.close(), HANDOVER_MS)
    await this.closing
    const outcomes = await Promise.all([...this.workers].map((worker) => worker.stop(timeout)))
    return outcomes.every((outcome) => CLEAN_EXITS.includes(outcome))
  }

  private async start(): Runner['started'] {
    checkAddress(this.settings)
    this.slots = Array.from({ length: this.settings.workers ?? 1 }, () => ({ worker: this.fork(), delay: 0 }))
    const loaded = (await Promise.all(this.slots.map(({ worker }) => worker.loaded)))[0] as Loaded
    // Not earlier, so that a proxy goes on using other instances until this one can answer.
    const url = await this.dispatcher.listen({ ...this.settings, ...loaded.address }, loaded.secure, this.log)
    await Promise.all(this.slots.map(({ worker }) => worker.ready))
    for (const slot of this.slots) this.occupy(slot, slot.worker)
    return { ...loaded, url }
  }

  private fork(): WorkerProcess {
    const worker = new WorkerProcess(this.settings)
    this.workers.add(worker)
    this.dispatcher.welcome(worker).catch(ignore)
    worker.exited.then((outcome) => {
      this.workers.delete(worker)
      this.log.debug(`Worker ${worker.pid} has exited (${outcome})`)
    })
    return worker
  }

  private occupy(slot: Slot, worker: WorkerProcess): void {
    const since = Date.now()
    slot.worker = worker
    this.log.info(`Worker ${worker.pid} is ready`, { worker: worker.pid })
    worker.exited.then((outcome) => {
      if (this.closing || slot.worker !== worker) return
      if (Date.now() - since > STEADY_MS) slot.delay = 0
      const { pid } = worker
      this.log.warn(`Worker ${pid} has exited (${outcome}), and is replaced in ${slot.delay} ms`, {
        worker: pid,
      })
      this.revive(slot, worker)
    })
  }

  private async revive(slot: Slot, dead: WorkerProcess): Promise<void> {
    const needed = (): boolean => !this.closing && slot.worker === dead
    while (needed()) {
      await sleep(slot.delay)
      slot.delay = Math.min(slot.delay * 2 || FIRST_DELAY_MS, MAX_DELAY_MS)
      if (!needed()) return
      const worker = this.fork()
      try {
        await worker.ready
        if (needed()) this.occupy(slot, worker)
        else worker.stop(this.settings.shutdownTimeout)
      } catch (error) {
        await worker.exited
        if (!needed()) return
        this.log.error(`A new worker did not start: ${explain(error)}`)
        // With --reload, the next change to the code is the next try.
        if (this.settings.reload) return
        if (this.workers.size === 0) {
          return this.onFatal(new AsgiError('ERR_ASGI_WORKER', 'No worker is left, and none will start.'))
        }
      }
    }
  }

  /** Each old worker leaves only once its successor is ready. */
  private async replaceAll(round: number): Promise<void> {
    const current = (): boolean => round === this.reloads && !this.closing
    if (current()) this.log.info('Replacing the workers')
    try {
      for (const slot of this.slots) {
        if (!current()) return
        this.candidate = this.fork()
        await this.candidate.ready
        if (!current()) return
        const old = slot.worker
        this.occupy(slot, this.candidate)
        this.candidate = undefined
        // It drains by itself, so a long request does not keep the next worker on the old code.
        old.stop(this.settings.shutdownTimeout)
      }
      this.log.info('Replaced the workers')
    } catch (error) {
      if (current()) this.log.error(`The new code did not start, so the old workers stay: ${explain(error)}`)
    } finally {
      this.candidate = undefined
    }
  }
}
