import { AsgiError, show } from '../../protocol/errors.js'
import { describe } from '../../protocol/lifespan.js'
import { ignore } from '../../protocol/promises.js'
import { warn } from '../../protocol/warnings.js'
import type { Command } from './program.js'
import { type AppTraits, type ProcessLimits, type ProcessOwner, WorkerProcess } from './worker-process.js'

const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 5000
// A process that has served this long did not "keep dying".
const STEADY_MS = 10_000

export interface PoolLimits extends ProcessLimits {
  processes: number
  maxWaiting: number
}

/** A call, while it waits for a process. */
export interface WaitingCall {
  begin(worker: WorkerProcess): void
  refuse(error: unknown): void
}

/** The place of one process, and of those that replace it. */
interface Slot {
  worker?: WorkerProcess | undefined
  servingSince: number
  /** The wait before the next replacement. */
  pause: number
  timer?: NodeJS.Timeout | undefined
  /** Why the last process did not start, until one does. */
  failure?: unknown
  /** Whether its pause is over, and it waits for a request before it tries again. */
  dormant?: boolean
}

/**
 * The processes of one app, and the calls that wait for them. A `Lender` does not fit: the places here come and go with
 * the processes, and an ASGI process has no fixed number of them.
 */
export class Pool implements ProcessOwner {
  readonly limits: PoolLimits
  /** Known once a process has started. */
  traits: AppTraits | undefined = undefined
  private readonly command: () => Command
  private readonly target: string
  private readonly waiting = new Set<WaitingCall>()
  /** Those of the slots, and those that are on their way out. */
  private readonly workers = new Set<WorkerProcess>()
  private slots: Slot[] = []
  private starting: Promise<void> | undefined = undefined

  constructor(target: string, command: () => Command, limits: PoolLimits) {
    this.target = target
    this.command = command
    this.limits = limits
  }

  /** Whether calls wait because a process is starting, which is no fault of theirs. */
  get pending(): boolean {
    return this.slots.some(({ worker }) => !worker || worker.pending)
  }

  /** Starts the processes, unless that has been done. */
  start(): Promise<void> {
    if (!this.starting) {
      this.slots = Array.from({ length: this.limits.processes }, () => ({ servingSince: 0, pause: 0 }))
      this.starting = Promise.all(this.slots.map((slot) => this.fill(slot))).then(ignore)
      this.starting.catch(ignore)
    }
    return this.starting
  }

  async stop(): Promise<void> {
    for (const { timer } of this.slots) clearTimeout(timer)
    this.slots = []
    this.starting = undefined
    this.refuseAll(new AsgiError('ERR_ASGI_PYTHON_BUSY', `${show(this.target)} has been shut down.`))
    const outcomes = await Promise.allSettled([...this.workers].map((worker) => worker.stop()))
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  }

  /** Begins a call, refuses it, or lets it wait. A host that sends no lifespan starts the processes this way. */
  enter(call: WaitingCall): void {
    this.start()
    for (const slot of this.slots) if (slot.dormant) this.fill(slot).catch(ignore)
    const worker = this.waiting.size === 0 ? this.leastBusy() : undefined
    const { maxWaiting } = this.limits
    if (worker) call.begin(worker)
    else if (this.slots.every((slot) => slot.failure && !slot.worker)) call.refuse(this.slots[0]?.failure)
    else if (this.waiting.size < maxWaiting) this.waiting.add(call)
    else {
      const problem = `${show(this.target)} is busy and ${maxWaiting} requests are waiting. Raise threads, processes or maxWaiting.`
      call.refuse(new AsgiError('ERR_ASGI_PYTHON_BUSY', problem))
    }
  }

  /** Waits in line for the first process. */
  firstTraits(): Promise<AppTraits> {
    return new Promise((resolve, refuse) => this.enter({ begin: ({ traits }) => resolve(traits), refuse }))
  }

  withdraw(call: WaitingCall): void {
    this.waiting.delete(call)
  }

  /** A call has waited for the whole of `timeout`. */
  giveUp(call: WaitingCall): void {
    this.withdraw(call)
    for (const { worker } of this.slots) worker?.suspect()
  }

  offer(): void {
    if (this.waiting.size === 0) return
    for (const call of this.waiting) {
      const worker = this.leastBusy()
      if (!worker) return
      this.waiting.delete(call)
      call.begin(worker)
    }
  }

  lose(worker: WorkerProcess, why: string): void {
    const slot = this.slots.find((each) => each.worker === worker)
    if (!slot) return
    if (performance.now() - slot.servingSince > STEADY_MS) slot.pause = 0
    this.replace(slot, `The Python process ${why}.`)
  }

  private leastBusy(): WorkerProcess | undefined {
    let best: WorkerProcess | undefined
    for (const { worker } of this.slots)
      if (worker?.hasRoom && (!best || worker.load < best.load)) best = worker
    return best
  }

  private async fill(slot: Slot): Promise<void> {
    const worker = new WorkerProcess(this.command(), this.limits, this)
    slot.worker = worker
    slot.dormant = false
    this.workers.add(worker)
    worker.ended.then(() => this.workers.delete(worker))
    try {
      await worker.started
      this.traits = worker.traits
      slot.servingSince = performance.now()
      slot.failure = undefined
    } catch (error) {
      if (!this.slots.includes(slot)) return
      // A failure of the first start is told by lifespan, or by the requests.
      const news = slot.servingSince > 0 ? describe(error) : undefined
      slot.failure = error
      slot.pause ||= FIRST_PAUSE_MS
      this.replace(slot, news)
      if (this.slots.every(({ failure }) => failure)) this.refuseAll(error)
      throw error
    }
  }

  private replace(slot: Slot, news: string | undefined): void {
    const { pause } = slot
    slot.worker = undefined
    slot.pause = Math.min(2 * pause || FIRST_PAUSE_MS, LONGEST_PAUSE_MS)
    slot.timer = setTimeout(() => {
      // Without lifespan nothing would ever end the tries of an app that has never started.
      if (slot.servingSince === 0) slot.dormant = true
      else this.fill(slot).catch(ignore)
    }, pause).unref()
    if (news) warn(`${news} Another starts ${pause ? `in ${pause} ms` : 'now'}.`, { script: this.target })
  }

  private refuseAll(error: unknown): void {
    const calls = [...this.waiting]
    this.waiting.clear()
    for (const call of calls) call.refuse(error)
  }
}
