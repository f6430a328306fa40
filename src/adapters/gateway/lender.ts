import { deferred } from '../../protocol/promises.js'

/** Names what to call if the wait must end early. It is called at once if that is already so. */
export type OnCancel = (cancel: (reason: unknown) => void) => void

export interface LenderOptions<Place> {
  /** How many places there are. */
  size: number
  /** Makes a place, when none is idle and fewer than `size` exist. */
  create(): Place
  maxWaiting: number
  /** The error for a call that may not wait. */
  busy(): Error
}

/** Lends a bounded number of places, such as threads or the right to run a program. Calls wait in order, within a bound. */
export class Lender<Place> {
  private readonly options: LenderOptions<Place>
  private readonly idle: Place[] = []
  private readonly waiters: ((place: Place) => void)[] = []
  private created = 0

  constructor(options: LenderOptions<Place>) {
    this.options = options
  }

  get lent(): number {
    return this.created - this.idle.length
  }

  get waiting(): number {
    return this.waiters.length
  }

  /** Resolves with a place, which the caller must `release`. */
  async acquire(onCancel: OnCancel): Promise<Place> {
    const { size, create, maxWaiting, busy } = this.options
    if (this.idle.length > 0) return this.idle.pop() as Place
    if (this.created < size) {
      this.created++
      return create()
    }
    if (this.waiters.length >= maxWaiting) throw busy()
    const { promise, resolve, reject } = deferred<Place>()
    this.waiters.push(resolve)
    onCancel((reason) => {
      const at = this.waiters.indexOf(resolve)
      if (at < 0) return
      this.waiters.splice(at, 1)
      reject(reason)
    })
    return promise
  }

  /** A place that is `cold`, as one whose thread has died, is lent again only when no other is idle. */
  release(place: Place, cold = false): void {
    const next = this.waiters.shift()
    if (next) next(place)
    else if (cold) this.idle.unshift(place)
    else this.idle.push(place)
  }
}
