import type { Environ } from '../../../environ/build-environ.js'
import type { Send } from '../../../protocol/app.js'
import { AsgiError, ClientDisconnected, type Failure } from '../../../protocol/errors.js'
import { DONE, deferred, ignore } from '../../../protocol/promises.js'
import type { Spool } from '../../gateway/spool.js'
import { threadSilent, unpackError } from '../module-thread.js'
import type { CallableThread, ThreadListener } from './callable-thread.js'
import type { FromCallable } from './callable-worker.js'
import { SendWindow } from './send-window.js'
import type { ThreadPool } from './thread-pool.js'

// A short timeout is meant for the callable, and must not end each new thread while its module loads.
const LOAD_MS = 60_000

/** One request on a thread of the pool, seen from the thread that serves. */
export class ThreadCall implements ThreadListener {
  private readonly pool: ThreadPool
  private readonly send: Send
  private readonly timeout: number
  /** Whether it gives up its place in the queue if the client leaves. */
  private readonly droppable: boolean
  private readonly window = new SendWindow()
  /** Resolves when the thread is free again, with the callable's error if it had one. */
  private readonly ended = deferred<Failure | undefined>()
  private leaveQueue: (reason: unknown) => void = ignore
  private thread: CallableThread | undefined = undefined
  private timer: NodeJS.Timeout | undefined = undefined
  private tail = DONE
  private unsent = 0
  /** Why this side has stopped the call. */
  private failure: Failure | undefined = undefined

  constructor(pool: ThreadPool, send: Send, timeout: number, droppable: boolean) {
    this.pool = pool
    this.send = send
    this.timeout = timeout
    this.droppable = droppable
  }

  /** Settles only when the thread has no more use for the spool. */
  async run(variables: Environ, { store, size }: Spool): Promise<void> {
    const thread = await this.pool.threads.acquire((cancel) => {
      this.leaveQueue = cancel
    })
    let outcome: Failure | undefined
    try {
      thread.attach(this)
      this.thread = thread
      thread.post({ type: 'job', variables, store, size, window: this.window.memory })
      this.allow(thread.loaded ? this.timeout : Math.max(this.timeout, LOAD_MS))
      outcome = await this.ended.promise
    } finally {
      clearTimeout(this.timer)
      this.timer = undefined
      this.thread = undefined
      thread.detach()
      this.pool.threads.release(thread, !thread.alive)
    }
    if (!this.failure) await this.tail
    outcome = this.failure ?? outcome
    if (outcome) throw outcome.error
  }

  /** The client has left, or the response is over. */
  leave(): void {
    if (!this.thread && this.droppable) this.leaveQueue(new ClientDisconnected())
    // The window reaches a thread that blocks, and the message one that awaits.
    this.window.close()
    this.thread?.post({ type: 'leave' })
  }

  hear(message: FromCallable): void {
    if (message.type === 'ready') this.allow(this.timeout)
    else if (message.type === 'done')
      this.ended.resolve(message.error && { error: unpackError(message.error) })
    else if (message.type === 'http.response.start' || message.type === 'http.response.body') {
      const bytes = message.type === 'http.response.body' ? message.body.length : undefined
      this.unsent++
      this.tail = this.tail
        .then(() => (this.failure ? undefined : this.send(message)))
        .catch((error) => this.fail(error))
        .then(() => {
          this.unsent--
          this.timer?.refresh()
          if (bytes !== undefined) this.window.release(bytes)
        })
    }
  }

  died(error: unknown): void {
    this.ended.resolve({ error })
  }

  private allow(milliseconds: number): void {
    clearTimeout(this.timer)
    this.timer = setTimeout(() => this.expire(), milliseconds)
  }

  private fail(error: unknown): void {
    this.failure ??= { error }
    this.leave()
  }

  /** A callable that waits for the client is told to stop, so that it can close. Any other loses its thread. */
  private expire(): void {
    if (this.unsent > 0 && !this.failure) {
      const problem = `The client took nothing for ${this.timeout} ms while it held a thread. Raise timeout to wait longer.`
      this.fail(new AsgiError('ERR_ASGI_WSGI_TIMEOUT', problem))
      this.timer?.refresh()
    } else {
      this.failure = { error: threadSilent(this.pool.module, this.timeout) }
      this.thread?.stop().catch(ignore)
    }
  }
}
