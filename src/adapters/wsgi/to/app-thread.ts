import type { MessagePort, Worker } from 'node:worker_threads'
import type { ErrorHandler } from '../../../protocol/app.js'
import { deferred, handled } from '../../../protocol/promises.js'
import { LIFESPAN_VERSION } from '../../../protocol/scope.js'
import { startThread, threadError, unpackError } from '../module-thread.js'
import type { Answer, AppSetup, FromApp, ToApp } from './app-worker.js'

/** The thread on which `toWsgi` runs a module's app, for a caller that waits by blocking. */
export class AppThread {
  readonly module: string
  private readonly report: ErrorHandler
  private readonly worker: Worker
  private readonly port: MessagePort
  private readonly posted = new Int32Array(new SharedArrayBuffer(4))
  private readonly inboxes = new Map<number, Answer[]>()
  private readonly stopped = deferred()
  private death: Error | undefined = undefined
  private lastId = 0

  constructor(module: string, options: AppSetup['options'], report: ErrorHandler) {
    const { port1, port2 } = new (process.getBuiltinModule('node:worker_threads').MessageChannel)()
    const setup: AppSetup = { module, options, port: port2, posted: this.posted }
    this.module = module
    this.report = report
    this.port = port1
    this.worker = startThread('to/app-worker', module, { workerData: setup, transferList: [port2] })
    this.worker.on('error', (error) => this.die(1, error)).on('exit', (code) => this.die(code, undefined))
    this.worker.unref()
    port1.on('message', (message: FromApp) => this.hear(message)).unref()
    handled(this.stopped.promise)
  }

  get alive(): boolean {
    this.drain()
    return this.death === undefined
  }

  /** Begins a request, and gives its id. */
  open(environ: Record<string, unknown>): number {
    const id = ++this.lastId
    this.inboxes.set(id, [])
    this.post({ type: 'call', id, environ })
    return id
  }

  close(id: number): void {
    if (this.inboxes.delete(id)) this.post({ type: 'close', id })
  }

  post(message: ToApp): void {
    this.port.postMessage(message)
  }

  /** Blocks until there is an answer for the request, or the time is up. Throws if the thread has died. */
  wait(id: number, milliseconds: number): Answer | undefined {
    const deadline = performance.now() + milliseconds
    for (;;) {
      const seen = Atomics.load(this.posted, 0)
      this.drain()
      const answer = this.inboxes.get(id)?.shift()
      if (answer) return answer
      if (this.death) throw this.death
      if (Atomics.wait(this.posted, 0, seen, deadline - performance.now()) === 'timed-out') return undefined
    }
  }

  /** Runs lifespan shutdown, and ends the thread. */
  async stop(): Promise<void> {
    this.worker.ref()
    this.post({ type: 'shutdown' })
    try {
      await this.stopped.promise
    } finally {
      this.death ??= threadError(this.module, 'has been closed')
      await this.worker.terminate()
    }
  }

  private drain(): void {
    const { receiveMessageOnPort } = process.getBuiltinModule('node:worker_threads')
    for (let next = receiveMessageOnPort(this.port); next; next = receiveMessageOnPort(this.port)) {
      this.hear(next.message)
    }
  }

  private hear(message: FromApp): void {
    if (message.type === 'answer') this.inboxes.get(message.id)?.push(message.answer)
    else if (message.type === 'report') this.report(unpackError(message.error), message.scope)
    else if (message.type === 'exit') this.die(message.code, message.error && unpackError(message.error))
    else if (message.error) this.stopped.reject(unpackError(message.error))
    else this.stopped.resolve()
  }

  private die(code: number, cause: unknown): void {
    if (this.death) return
    this.death = threadError(this.module, `exited with code ${code}`, cause)
    // With no request to throw it at, nobody would hear of it.
    if (this.inboxes.size === 0) this.report(this.death, { type: 'lifespan', asgi: LIFESPAN_VERSION })
    this.stopped.resolve()
  }
}
