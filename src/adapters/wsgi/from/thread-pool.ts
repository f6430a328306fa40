import { AsgiError } from '../../../protocol/errors.js'
import { CallableThread } from './callable-thread.js'

type Waiter = (thread: CallableThread) => void

/** The threads of one module, and the calls that wait for one, first come first served. */
export class ThreadPool {
  readonly module: string
  private readonly threads: CallableThread[]
  private readonly idle: CallableThread[]
  private readonly waiting = new Set<Waiter>()
  private readonly maxWaiting: number
  private hosts = 0

  constructor(module: string, size: number, maxWaiting: number, log: (text: string) => void) {
    this.module = module
    this.threads = Array.from(
      { length: size },
      () => new CallableThread({ module, multithread: size > 1 }, log),
    )
    this.idle = [...this.threads]
    this.maxWaiting = maxWaiting
  }

  /** Starts every thread for a host's lifespan. They stop when the last host that started them does. */
  async start(): Promise<() => Promise<void>> {
    const stop = async (): Promise<void> => {
      if (--this.hosts === 0) await Promise.all(this.threads.map((thread) => thread.stop()))
    }
    this.hosts++
    try {
      await Promise.all(this.threads.map((thread) => thread.start()))
    } catch (error) {
      await stop()
      throw error
    }
    return stop
  }

  /** Calls `waiter` with a thread, now or when one is free. It must `release` it. */
  acquire(waiter: Waiter): void {
    const thread = this.idle.pop()
    if (thread) waiter(thread)
    else if (this.waiting.size < this.maxWaiting) this.waiting.add(waiter)
    else {
      throw new AsgiError(
        'ERR_ASGI_WSGI_BUSY',
        `All ${this.threads.length} threads are busy and ${this.waiting.size} requests are waiting. Raise threads or maxWaiting.`,
      )
    }
  }

  /** Takes a waiter out of the queue. Returns whether it was there. */
  withdraw(waiter: Waiter): boolean {
    return this.waiting.delete(waiter)
  }

  release(thread: CallableThread): void {
    const [next] = this.waiting
    if (next && this.withdraw(next)) next(thread)
    else if (thread.alive) this.idle.push(thread)
    else this.idle.unshift(thread)
  }
}
