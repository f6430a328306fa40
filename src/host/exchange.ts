import type { App, Receive, Send } from '../protocol/app.js'
import { ClientDisconnected, type Failure, isDisconnect } from '../protocol/errors.js'
import type { ReceiveMessage, SendMessage } from '../protocol/messages.js'
import { type Deferred, DONE, deferred, handled, rejected } from '../protocol/promises.js'
import type { ConnectionScope } from '../protocol/scope.js'

/** Whoever runs exchanges: it hears of each error once, and of the end of each call. */
export interface ExchangeOwner {
  report(error: unknown, scope: ConnectionScope): void
  release(exchange: Exchange): void
}

// A method's type, so that an exchange for one scope type fits where any exchange does.
type Waiter<Message> = { settle(message: Message | Promise<never>): void }['settle']

/** One call of an app, from the host's side: what HTTP and websockets have in common. */
export abstract class Exchange<
  S extends ConnectionScope = ConnectionScope,
  In extends ReceiveMessage = ReceiveMessage,
  Out extends SendMessage = SendMessage,
> {
  readonly scope: S
  /** The owner's index of this exchange. */
  slot = -1
  /** Whether nothing more can reach the client. */
  protected gone = false
  /** The error of the last refused `send`, which the app may never have awaited. */
  protected refusal: Failure | undefined = undefined
  /** What the app was called with. */
  protected ownReceive: Receive | undefined = undefined
  protected ownSend: Send | undefined = undefined
  /** Nearly always one, which then needs no list. */
  private waiter: Waiter<In> | undefined = undefined
  private laterWaiters: Waiter<In>[] | undefined = undefined
  private backlog: Deferred | undefined = undefined

  constructor(scope: S) {
    this.scope = scope
  }

  /** Calls the app. Never throws: errors go to the owner. */
  run(app: App, owner: ExchangeOwner): void {
    const end = (failure?: Failure): void => {
      const expected = failure !== undefined && this.gone && isDisconnect(failure.error)
      const outcome = this.conclude(expected ? undefined : failure)
      if (outcome) owner.report(outcome.error, this.scope)
      owner.release(this)
    }
    // Named first, as V8 puts a function that is assigned straight to a property in its old generation.
    const receive: Receive = () => this.receive()
    const send: Send = (message) => this.send(message as Out)
    this.ownReceive = receive
    this.ownSend = send
    let call: Promise<void>
    try {
      call = Promise.resolve(app(this.scope, receive, send))
    } catch (error) {
      call = Promise.reject(error)
    }
    call.then(
      () => this.afterWrites(end, undefined),
      (error) => this.afterWrites(end, { error }),
    )
  }

  send(message: Out): Promise<void> {
    if (this.gone) return rejected(new ClientDisconnected())
    try {
      const wait = this.dispatch(message)
      return wait === undefined ? DONE : handled(wait)
    } catch (error) {
      if (!isDisconnect(error)) this.refusal = { error }
      return rejected(error)
    }
  }

  abstract receive(): Promise<In>

  /** Asks the connection to wind up, because the host is shutting down. */
  abstract drain(): void

  /** Ends the connection at once and tells the app. */
  abstract destroy(): void

  /** Settles what the app has left open, and gives the error to report, if any. */
  abstract conclude(failure: Failure | undefined): Failure | undefined

  /** Checks a message and writes it. A promise makes the sender wait. */
  protected abstract dispatch(message: Out): Promise<void> | undefined

  /** Lets a host finish writes that the app did not await, before the call is concluded. */
  protected afterWrites(end: (failure?: Failure) => void, failure: Failure | undefined): void {
    end(failure)
  }

  /** For `write` to return while the client's buffer is full. It settles at `unblock` or when the client leaves. */
  protected block(): Promise<void> {
    if (this.gone) return rejected(new ClientDisconnected())
    this.backlog ??= deferred()
    return this.backlog.promise
  }

  protected unblock(): void {
    const { backlog } = this
    this.backlog = undefined
    if (this.gone) backlog?.reject(new ClientDisconnected())
    else backlog?.resolve()
  }

  protected get waiting(): boolean {
    return this.waiter !== undefined
  }

  /** For `receive` to return while there is no message. */
  protected wait(): Promise<In> {
    return new Promise((resolve) => {
      if (!this.waiter) this.waiter = resolve
      else if (this.laterWaiters) this.laterWaiters.push(resolve)
      else this.laterWaiters = [resolve]
    })
  }

  /** The `receive` that has waited longest. */
  protected takeWaiter(): Waiter<In> | undefined {
    const { waiter } = this
    this.waiter = this.laterWaiters?.shift()
    return waiter
  }
}
