import { AsgiError, codeOf } from '../../protocol/errors.js'
import { deferred } from '../../protocol/promises.js'
import type { Launch } from '../gateway/responder.js'

export interface SlotLimits {
  maxPrograms: number
  maxWaiting: number
}

/** Bounds the programs that run at once. Requests take their turns in order. */
export class ProgramSlots {
  private readonly limits: SlotLimits
  private readonly waiting = new Set<() => void>()
  private running = 0

  constructor(limits: SlotLimits) {
    this.limits = limits
  }

  /** Resolves when a program may start. The caller must then `release`. */
  async acquire(onCancel: Launch['onCancel']): Promise<void> {
    if (this.running < this.limits.maxPrograms) {
      this.running++
      return
    }
    if (this.waiting.size >= this.limits.maxWaiting) throw this.busy('no more may wait')
    const { promise, resolve, reject } = deferred()
    this.waiting.add(resolve)
    onCancel((reason) => {
      this.waiting.delete(resolve)
      reject(
        codeOf(reason) === 'ERR_ASGI_UPSTREAM_TIMEOUT' ? this.busy('none ended within the timeout') : reason,
      )
    })
    return promise
  }

  release(): void {
    const [next] = this.waiting
    if (next) {
      this.waiting.delete(next)
      next()
    } else this.running--
  }

  private busy(why: string): AsgiError {
    return new AsgiError(
      'ERR_ASGI_CGI_BUSY',
      `${this.running} CGI programs are running, ${this.waiting.size} other requests are waiting, and ${why}. ` +
        'Raise maxPrograms or maxWaiting.',
    )
  }
}
