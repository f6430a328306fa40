import { ClientDisconnected } from '../../../protocol/errors.js'

const WINDOW_BYTES = 256 * 1024
// A message weighs something however little it holds.
const MESSAGE_BYTES = 1024
const CLOSED = -(2 ** 30)

/** Back-pressure between threads: a shared count of the bytes that one has posted and the other has not yet sent. */
export class SendWindow {
  readonly memory: SharedArrayBuffer
  private readonly count: Int32Array

  constructor(memory = new SharedArrayBuffer(4)) {
    this.memory = memory
    this.count = new Int32Array(memory)
  }

  get closed(): boolean {
    return Atomics.load(this.count, 0) < 0
  }

  /** Blocks the thread until there is room. Throws once the window is closed. */
  take(bytes: number): void {
    for (let used = Atomics.load(this.count, 0); used >= WINDOW_BYTES; used = Atomics.load(this.count, 0)) {
      Atomics.wait(this.count, 0, used)
    }
    if (this.closed) throw new ClientDisconnected()
    Atomics.add(this.count, 0, weight(bytes))
  }

  release(bytes: number): void {
    Atomics.sub(this.count, 0, weight(bytes))
    Atomics.notify(this.count, 0)
  }

  close(): void {
    Atomics.store(this.count, 0, CLOSED)
    Atomics.notify(this.count, 0)
  }
}

function weight(bytes: number): number {
  return Math.min(bytes, WINDOW_BYTES) + MESSAGE_BYTES
}
