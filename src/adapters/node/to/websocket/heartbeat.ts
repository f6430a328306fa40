import { MAX_DELAY } from '../../../../protocol/limits.js'

export interface Peer {
  /** The number of the beat that it has yet to answer. It sets this to 0 whenever it hears from its client. */
  owes: number
  ping(): void
  /** Ends the connection with no close frame. */
  drop(): void
}

/** Pings every open websocket of a server from one timer, and drops those that stay silent. */
export class Heartbeat {
  readonly peers = new Set<Peer>()
  private readonly interval: number
  private readonly timeout: number
  private timer: NodeJS.Timeout | undefined = undefined
  private beats = 0

  /** An interval of 0 sends no pings, and a timeout of 0 waits for no answer. */
  constructor(interval: number, timeout: number) {
    this.interval = Math.min(interval, MAX_DELAY)
    this.timeout = Math.min(timeout, MAX_DELAY)
  }

  add(peer: Peer): void {
    this.peers.add(peer)
    if (this.interval > 0) this.timer ??= setInterval(() => this.beat(), this.interval).unref()
  }

  delete(peer: Peer): void {
    this.peers.delete(peer)
    if (this.peers.size > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }

  private beat(): void {
    const beat = ++this.beats
    for (const peer of this.peers) {
      peer.owes ||= beat
      peer.ping()
    }
    if (this.timeout === 0) return
    setTimeout(() => {
      for (const peer of this.peers) if (peer.owes === beat) peer.drop()
    }, this.timeout).unref()
  }
}
