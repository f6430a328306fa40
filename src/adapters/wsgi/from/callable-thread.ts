import type { Worker } from 'node:worker_threads'
import { deferred, handled } from '../../../protocol/promises.js'
import { startThread, threadError } from '../module-thread.js'
import type { CallableSetup, FromCallable, ToCallable } from './callable-worker.js'

export interface ThreadListener {
  hear(message: FromCallable): void
  died(error: unknown): void
}

/** A place in the pool. Its thread starts on demand, and again after it has died. */
export class CallableThread {
  /** Whether the present thread has loaded the module. */
  loaded = false
  private readonly setup: CallableSetup
  private readonly log: (text: string) => void
  private worker: Worker | undefined = undefined
  private ready = deferred()
  private listener: ThreadListener | undefined = undefined

  constructor(setup: CallableSetup, log: (text: string) => void) {
    this.setup = setup
    this.log = log
  }

  get alive(): boolean {
    return this.worker !== undefined
  }

  /** Resolves once the module has loaded. */
  async start(): Promise<void> {
    this.worker ??= this.spawn()
    await this.ready.promise
  }

  /** Gives the thread to one call. Only then does it keep the process alive. */
  attach(listener: ThreadListener): void {
    this.worker ??= this.spawn()
    this.listener = listener
    this.worker.ref()
  }

  detach(): void {
    this.listener = undefined
    this.worker?.unref()
  }

  post(message: ToCallable): void {
    this.worker?.postMessage(message)
  }

  /** A call that is attached hears that the thread has died. */
  async stop(): Promise<void> {
    const { worker } = this
    this.worker = undefined
    this.lose(threadError(this.setup.module, 'was stopped before it had finished'))
    await worker?.terminate()
  }

  private spawn(): Worker {
    const { module } = this.setup
    const worker = startThread('from/callable-worker', module, { workerData: this.setup })
    let cause: unknown
    this.loaded = false
    this.ready = deferred()
    handled(this.ready.promise)
    worker.on('message', (message: FromCallable) => {
      if (this.worker !== worker) return
      if (message.type === 'log') this.log(message.text)
      else this.listener?.hear(message)
      if (message.type === 'ready') {
        this.loaded = true
        if (!this.listener) worker.unref()
        this.ready.resolve()
      }
    })
    worker.on('error', (error) => {
      cause = error
    })
    worker.on('exit', (code) => {
      if (this.worker !== worker) return
      this.worker = undefined
      const error = threadError(module, this.loaded ? `exited with code ${code}` : 'could not load it', cause)
      if (this.loaded && !this.listener) this.log(`asgi-bridge: ${error.message}\n`)
      this.lose(error)
    })
    return worker
  }

  private lose(error: unknown): void {
    this.ready.reject(error)
    handled(this.ready.promise)
    this.listener?.died(error)
  }
}
