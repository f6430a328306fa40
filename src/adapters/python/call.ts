import { Buffer } from 'node:buffer'
import type { Send } from '../../protocol/app.js'
import { AsgiError, ClientDisconnected, type Failure, isDisconnect } from '../../protocol/errors.js'
import type { SendMessage } from '../../protocol/messages.js'
import { type Deferred, DONE, deferred } from '../../protocol/promises.js'
import { SilenceTimer } from '../gateway/silence-timer.js'
import { CREDIT_STEP, FRAME_WEIGHT, Kind, WINDOW } from './frames.js'
import type { Pool, WaitingCall } from './pool.js'
import type { RunningCall, WorkerProcess } from './worker-process.js'

const SHORT_OUTBOX = 2

/**
 * One request or websocket on its way through a worker, with a window in each direction.
 *
 * It is `waiting` for a process, then `running` in one, and has `returned` when the app has, though messages may still
 * be on their way to the client. It is `settled` when they have gone, or earlier if it fails on this side.
 */
export abstract class Call implements WaitingCall, RunningCall {
  /** Whether the app has begun its answer, so that a failure can no longer be told by a status. */
  answered = false
  protected state: 'waiting' | 'running' | 'returned' | 'settled' = 'waiting'
  protected worker: WorkerProcess | undefined = undefined
  protected number = 0
  protected readonly timer = new SilenceTimer()
  /** The weight of what the worker has been sent, and has not given credit for. */
  protected inFlight = 0
  /** Whether the worker has been told that the client has left. */
  protected gone = false
  /** Whether `send` takes nothing more. What the client has sent may still be on its way to the app. */
  protected closed = false
  private readonly pool: Pool
  private readonly send: Send
  private readonly outcome = deferred()
  private readonly outbox: [message: SendMessage, weight: number][] = []
  private delivering = false
  private delivered = 0
  private room: Deferred | undefined = undefined
  private failure: Failure | undefined = undefined

  constructor(pool: Pool, send: Send) {
    this.pool = pool
    this.send = send
  }

  run(): Promise<void> {
    this.pool.enter(this)
    if (this.state === 'waiting') {
      this.startTimer()
      this.watchClient()
    }
    return this.outcome.promise
  }

  begin(worker: WorkerProcess): void {
    try {
      const request = this.request(worker)
      this.worker = worker
      this.state = 'running'
      this.number = worker.attach(this)
      worker.write(Kind.call, this.number, request)
      this.startTimer()
      this.forwardInput().catch((error) => this.fail(error))
    } catch (error) {
      this.refuse(error)
    }
  }

  refuse(error: unknown): void {
    this.timer.stop()
    this.settle({ error })
  }

  take(kind: number, payload: Buffer): void {
    this.timer.progress()
    if (kind === Kind.credit || kind === Kind.starved) {
      this.inFlight -= Number(payload.toString())
      this.wakeInput()
    } else if (!this.closed) {
      // A small view that waits for a slow client would keep the whole chunk that it was read in.
      const pins = this.outbox.length > SHORT_OUTBOX && payload.length < payload.buffer.byteLength / 2
      const message = this.toMessage(kind, pins ? Buffer.from(new Uint8Array(payload).buffer) : payload)
      // The app waits for a file to be sent, as it may delete the file next.
      const extra = message.type === 'http.response.pathsend' ? WINDOW : 0
      this.enqueue(message, payload.length + FRAME_WEIGHT + extra)
    }
  }

  end(failure: Failure | undefined): void {
    this.timer.stop()
    this.worker = undefined
    if (this.state === 'settled') return
    this.state = 'returned'
    this.failure = failure
    if (!this.delivering) this.settle(failure)
  }

  drain(): void {}

  /** The payload of the `call` frame. */
  protected abstract request(worker: WorkerProcess): string

  /** Passes on what the client sends, until it or the call ends. */
  protected abstract forwardInput(): Promise<void>

  protected abstract toMessage(kind: number, payload: Buffer): SendMessage

  /** The call must wait for a process: `leave` if the client does meanwhile. */
  protected abstract watchClient(): void

  /** `send` is about to be called with a message. */
  protected abstract sending(message: SendMessage): void

  /** Does not count a wait for the client against the app. */
  protected onClient(wait: Promise<void>): Promise<void> {
    return this.timer.onClient(wait)
  }

  /** Whether the worker still has a use for what the client sends. */
  protected get open(): boolean {
    return this.state === 'running' && !this.gone
  }

  /** Sends the worker some of the client's data. A promise says that the window is full. */
  protected forward(kind: number, data: Uint8Array | string): Promise<void> | undefined {
    if (!this.open) return undefined
    this.inFlight += (this.worker as WorkerProcess).write(kind, this.number, data) + FRAME_WEIGHT
    if (this.inFlight < WINDOW) return undefined
    this.room = deferred()
    return this.room.promise
  }

  protected enqueue(message: SendMessage, weight: number): void {
    this.outbox.push([message, weight])
    if (!this.delivering) this.deliver()
  }

  /** The client has left. The call goes on until the app returns. */
  protected leave(farewell?: string): void {
    if (this.state === 'waiting') {
      this.pool.withdraw(this)
      this.refuse(new ClientDisconnected())
    } else if (!this.gone) this.worker?.write(Kind.disconnect, this.number, farewell)
    this.gone = this.closed = true
    this.wakeInput()
  }

  protected settle(failure: Failure | undefined): void {
    this.state = 'settled'
    this.outbox.length = 0
    this.wakeInput()
    if (failure) this.outcome.reject(failure.error)
    else this.outcome.resolve()
  }

  /** A message that `send` has refused, or a body that cannot be read. */
  private fail(error: unknown): void {
    if (!isDisconnect(error)) this.settle({ error })
    this.leave()
  }

  private close(): void {
    this.outbox.length = 0
    if (!this.closed) this.worker?.write(Kind.closed, this.number)
    this.closed = true
  }

  private async deliver(): Promise<void> {
    this.delivering = true
    for (let next = this.outbox.shift(); next; next = this.outbox.shift()) {
      try {
        this.sending(next[0])
        const wait = this.send(next[0])
        if (wait !== DONE) await this.onClient(Promise.resolve(wait))
      } catch (error) {
        if (isDisconnect(error)) this.close()
        else this.fail(error)
      }
      this.delivered += next[1]
      if (this.delivered >= CREDIT_STEP && this.open) {
        this.worker?.write(Kind.credit, this.number, String(this.delivered))
        this.delivered = 0
      }
    }
    this.delivering = false
    if (this.state === 'returned') this.settle(this.failure)
  }

  private wakeInput(): void {
    if (!this.room || (this.open && this.inFlight >= WINDOW)) return
    this.room.resolve()
    this.room = undefined
  }

  private startTimer(): void {
    this.timer.stop()
    this.timer.start(this.pool.limits.timeout, () => this.expire())
  }

  private expire(): void {
    const { timeout } = this.pool.limits
    let problem = `The Python app has given nothing for ${timeout} ms. Raise timeout to wait longer.`
    if (this.state === 'waiting') {
      if (this.pool.pending) return void this.timer.progress()
      this.pool.giveUp(this)
      problem = `The Python app has had no room for ${timeout} ms. Raise threads, processes or timeout.`
    }
    this.gone = this.closed = true
    this.refuse(new AsgiError('ERR_ASGI_UPSTREAM_TIMEOUT', problem))
    this.worker?.giveUp(this.number)
  }
}
