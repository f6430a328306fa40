import { toDelay } from '../../protocol/limits.js'
import { DONE } from '../../protocol/promises.js'

/** The time limit on a script or an upstream that makes no progress. A wait on a slow client is not its silence. */
export class SilenceTimer {
  private timer: NodeJS.Timeout | undefined = undefined
  private clientWaits = 0

  /** 0 milliseconds set no limit. */
  start(milliseconds: number, onSilence: () => void): void {
    this.timer = setTimeout(() => this.clientWaits === 0 && onSilence(), toDelay(milliseconds))
  }

  progress(): void {
    this.timer?.refresh()
  }

  /** Does not count the time until `wait` settles. */
  onClient<T>(wait: Promise<T>): Promise<T> {
    if (wait === DONE) return wait
    this.clientWaits++
    return wait.finally(() => {
      this.clientWaits--
      this.progress()
    })
  }

  stop(): void {
    clearTimeout(this.timer)
    this.timer = undefined
  }
}
