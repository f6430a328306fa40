import type { Buffer } from 'node:buffer'
import { AsgiError, type Failure } from '../../protocol/errors.js'
import { describe } from '../../protocol/lifespan.js'
import { toDelay } from '../../protocol/limits.js'
import { deferred, handled, settlesWithin } from '../../protocol/promises.js'
import { warn } from '../../protocol/warnings.js'
import { indented, reportedError } from './errors.js'
import { FrameDecoder, FrameWriter, Kind, PROCESS } from './frames.js'
import { type Command, describeCommand, type Program, startProgram } from './program.js'

// A short timeout is meant for requests, and must not end each new process while it imports the app.
const LOAD_MS = 60_000
const PING_MS = 1000
// For a process that has closed its channel or failed to start. A thread that is no daemon would keep it for ever.
const EXIT_MS = 2000
// New calls wait while a worker is this far behind with reading.
const MAX_UNREAD_BYTES = 1024 * 1024
const MAX_CALL_NUMBER = 2 ** 30 - 1

export interface ProcessLimits {
  threads: number
  maxSlowClients: number
  timeout: number
  shutdownTimeout: number
}

/** What a worker says of its app. */
export interface AppTraits {
  interface: 'wsgi' | 'asgi'
  /** Whether it reads no body that comes without CONTENT_LENGTH. */
  needsLength?: boolean
}

/** A call, as its process sees it. */
export interface RunningCall {
  take(kind: number, payload: Buffer): void
  /** The app has returned, or its process has ended. Nothing more comes. */
  end(failure: Failure | undefined): void
  /** The process is being replaced. */
  drain(): void
}

export interface ProcessOwner {
  /** The process may have room for another call. */
  offer(): void
  /** A process that has served takes no more calls. Called once, and not after `stop`. */
  lose(worker: WorkerProcess, why: string): void
}

/**
 * One worker and its calls. It is `starting` until the app has loaded, and then `serving`. One that is stuck or has
 * had a signal is `retiring` until its calls are over. `stopping` runs the app's shutdown. Any state can be the last.
 */
export class WorkerProcess {
  state: 'starting' | 'serving' | 'retiring' | 'stopping' | 'ended' = 'starting'
  traits: AppTraits = { interface: 'asgi' }
  /** Resolves when it serves. If it cannot, this rejects once the process has gone. */
  readonly started: Promise<void>
  readonly ended: Promise<void>
  private readonly command: Command
  private readonly limits: ProcessLimits
  private readonly owner: ProcessOwner
  private readonly ready = deferred()
  private readonly farewell = deferred()
  private readonly writer = new FrameWriter((bytes) => this.program?.channel.write(bytes))
  private readonly calls = new Map<number, RunningCall>()
  /** The calls that have waited for their client, whose threads do not count towards `threads`. */
  private readonly slow = new Set<number>()
  /** The calls that have timed out and not returned. */
  private readonly stuck = new Set<number>()
  private program: Program | undefined = undefined
  private lastNumber = PROCESS
  private ping: NodeJS.Timeout | undefined = undefined
  private deadline: NodeJS.Timeout | undefined = undefined
  /** Why start-up or shutdown has failed. */
  private failure: AsgiError | undefined = undefined

  constructor(command: Command, limits: ProcessLimits, owner: ProcessOwner) {
    this.command = command
    this.limits = limits
    this.owner = owner
    this.started = handled(this.ready.promise)
    this.ended = this.run()
  }

  get load(): number {
    return this.calls.size - this.slow.size
  }

  /** Whether it takes no calls now, but it or its replacement soon will. */
  get pending(): boolean {
    return this.state === 'starting' || this.ping !== undefined
  }

  get hasRoom(): boolean {
    if (this.state !== 'serving' || this.ping) return false
    if (!(this.program as Program).channel.readable) return false
    return this.traits.interface === 'wsgi' ? this.load < this.limits.threads : !this.behind
  }

  /** Gives the call its number. */
  attach(call: RunningCall): number {
    do this.lastNumber = (this.lastNumber % MAX_CALL_NUMBER) + 1
    while (this.calls.has(this.lastNumber))
    if (this.calls.size === 0) this.program?.channel.ref()
    this.calls.set(this.lastNumber, call)
    return this.lastNumber
  }

  /** Returns the payload's size. */
  write(kind: number, call: number, payload?: Uint8Array | string): number {
    return this.writer.write(kind, call, payload)
  }

  /** Lets another call run beside one that waits for its client. An app with one thread may count on being alone. */
  excuse(call: number): void {
    if (this.limits.threads === 1 || this.slow.size >= this.limits.maxSlowClients) return
    this.slow.add(call)
    this.owner.offer()
  }

  /** A call has timed out. Python cannot stop a thread, so the only way to get one back is a new process. */
  giveUp(call: number): void {
    this.write(Kind.cancel, call)
    this.stuck.add(call)
    this.sendPing()
    if (this.traits.interface === 'wsgi' && this.stuck.size >= this.limits.threads) {
      this.retire('has all its threads stuck')
    }
    this.stopIfRetired()
  }

  /** A call has timed out in the queue. A process that has stopped reading gets none, so none would time out in it. */
  suspect(): void {
    if (this.state === 'serving' && this.behind) this.sendPing()
  }

  /** Runs the app's shutdown and ends the process. Rejects if that fails, but only once the process has gone. */
  async stop(): Promise<void> {
    const { state } = this
    if (state !== 'ended' && state !== 'stopping') {
      this.state = 'stopping'
      if (state !== 'starting') await this.shutDown()
      this.program?.kill()
    }
    await this.ended
    if (this.failure && state !== 'starting') throw this.failure
  }

  private get behind(): boolean {
    return (this.program as Program).channel.writableLength >= MAX_UNREAD_BYTES
  }

  private sendPing(): void {
    if (this.ping) return
    this.write(Kind.ping, PROCESS)
    this.ping = setTimeout(() => this.retire('does not answer'), PING_MS)
  }

  private async shutDown(): Promise<void> {
    const { shutdownTimeout } = this.limits
    this.write(Kind.stop, PROCESS)
    const answered = Promise.race([this.farewell.promise, this.ended])
    const exited = settlesWithin(this.ended, toDelay(shutdownTimeout))
    if (this.ping && !(await settlesWithin(answered, PING_MS)) && this.ping) return
    const killed = `was killed after ${shutdownTimeout} ms`
    if (!(await Promise.race([answered.then(() => true), exited]))) {
      this.fail(`It ${killed}. Raise shutdownTimeout to wait longer.`)
    } else if (!(await exited)) {
      const advice = 'End it, make the thread a daemon, or raise shutdownTimeout.'
      warn(`The Python process ${killed}, as a thread or an atexit handler was still running. ${advice}`, {
        script: this.command.settings.target,
      })
    }
  }

  private async run(): Promise<void> {
    const limit = this.limits.timeout && Math.max(this.limits.timeout, LOAD_MS)
    this.deadline = setTimeout(() => {
      this.fail(`It has not started within ${limit} ms. Raise timeout to wait longer.`)
      this.program?.kill()
    }, toDelay(limit))
    let ending = 'did not start'
    try {
      this.program = await startProgram(this.command)
      if (this.state === 'stopping') this.program.kill()
      this.listen(this.program)
      ending = await this.program.ended
    } catch (error) {
      this.fail(describe(error))
    }
    clearTimeout(this.deadline)
    clearTimeout(this.ping)
    this.ping = undefined
    const { state } = this
    if (state === 'starting') {
      const output = ['', ...(this.program?.lastLines ?? [])].join('\n')
      this.fail(
        `It ${ending}. It must be Python 3.10 or later, and the app must load in it.${indented(output)}`,
      )
    }
    this.state = 'ended'
    this.ready.reject(this.failure)
    const problem = `The Python process of ${describeCommand(this.command)} ${ending} before the app had returned.`
    for (const call of this.calls.values()) call.end({ error: new AsgiError('ERR_ASGI_UPSTREAM', problem) })
    this.calls.clear()
    if (state === 'serving') this.owner.lose(this, ending)
  }

  private listen({ channel, kill }: Program): void {
    const decoder = new FrameDecoder((kind, call, payload) => this.take(kind, call, payload))
    // Nearly always the process is exiting, and has an exit code to tell.
    channel.on('end', () => settlesWithin(this.ended, EXIT_MS).then(kill))
    channel.on('drain', () => this.owner.offer())
    channel.on('data', (chunk: Buffer) => {
      try {
        decoder.write(chunk)
      } catch (error) {
        this.command.log(`The channel to the server is broken: ${describe(error)}`)
        channel.destroy()
        kill()
      }
    })
  }

  private take(kind: number, number: number, payload: Buffer): void {
    const call = this.calls.get(number)
    if (number === PROCESS) this.takeOwn(kind, payload)
    else if (kind !== Kind.done) call?.take(kind, payload)
    else if (call) {
      const failure = payload.length > 0 ? { error: reportedError('ERR_ASGI_PYTHON', payload) } : undefined
      this.calls.delete(number)
      this.slow.delete(number)
      this.stuck.delete(number)
      call.end(failure)
      this.owner.offer()
      if (this.calls.size === 0) this.program?.channel.unref()
      this.stopIfRetired()
    }
  }

  private takeOwn(kind: number, payload: Buffer): void {
    if (kind === Kind.ready && this.state === 'starting') {
      this.traits = JSON.parse(payload.toString())
      this.state = 'serving'
      clearTimeout(this.deadline)
      this.ready.resolve()
      this.owner.offer()
    } else if (kind === Kind.ping) {
      clearTimeout(this.ping)
      this.ping = undefined
      this.owner.offer()
    } else if (kind === Kind.stop) this.retire('was asked to stop by a signal')
    else if (kind === Kind.done) {
      if (payload.length > 0) this.failure ??= reportedError('ERR_ASGI_PYTHON_START', payload, this.heading)
      this.farewell.resolve()
      if (this.state === 'starting') settlesWithin(this.ended, EXIT_MS).then(this.program?.kill)
    }
  }

  private retire(why: string): void {
    if (this.state !== 'serving') return
    this.state = 'retiring'
    this.deadline = setTimeout(() => this.stopRetired(), toDelay(this.limits.shutdownTimeout))
    this.owner.lose(this, why)
    for (const call of this.calls.values()) call.drain()
    this.stopIfRetired()
  }

  private stopIfRetired(): void {
    if (this.state === 'retiring' && this.calls.size === this.stuck.size) this.stopRetired()
  }

  private stopRetired(): void {
    if (this.state === 'retiring') this.stop().catch((error) => this.command.log(describe(error)))
  }

  private get heading(): string {
    return `Cannot ${this.state === 'starting' ? 'start' : 'stop'} ${describeCommand(this.command)}. `
  }

  private fail(problem: string): void {
    this.failure ??= new AsgiError('ERR_ASGI_PYTHON_START', this.heading + problem)
  }
}
