import { Buffer } from 'node:buffer'

/**
 * The channel to a worker carries frames: a kind (1 byte), a call's number (4), a length (4) and the payload.
 * worker/frames.py is the other side.
 */
export const Kind = {
  /** To the worker: a new call, with its environ or scope as JSON. */
  call: 1,
  /** A piece of a body, or a binary websocket message. */
  bytes: 2,
  /** The last piece of a body. */
  lastBytes: 3,
  /** A websocket message in UTF-8. */
  text: 4,
  /** From the worker: any other ASGI message, as JSON. */
  message: 5,
  /** The weight of the frames that the sender has passed on since it last said so, in decimal digits. */
  credit: 6,
  /** From the worker: a credit that also says that the app waits for more of the body. */
  starved: 7,
  /** To the worker: the client has left. For a websocket, the code and reason as JSON. */
  disconnect: 8,
  /** To the worker: a disconnect that also cancels an ASGI app's task. */
  cancel: 9,
  /** To the worker: nothing more can be sent, though some of what the client has sent may be still to come. */
  closed: 10,
  /** From the worker: the call has returned, or the process is about to exit. An exception comes as JSON. */
  done: 11,
  /** From the worker: the app has started. */
  ready: 12,
  /** A worker that is not stuck sends it back. */
  ping: 13,
  /** To the worker: shut down. From the worker: a signal has asked for that. */
  stop: 14,
} as const

/** The number in the frames that are about the process, and not about a call. */
export const PROCESS = 0
/** How much either side may send for one call before it must wait for credit. The channel itself is always read. */
export const WINDOW = 256 * 1024
/** What a frame weighs beside its payload. */
export const FRAME_WEIGHT = 256
/** Credit is given when this much has gathered, so that small calls need none. */
export const CREDIT_STEP = WINDOW / 2
export const MAX_PAYLOAD = 2 ** 30

const HEAD_BYTES = 9
const SLAB_BYTES = 64 * 1024
const COPIED_BYTES = 8 * 1024

export type OnFrame = (kind: number, call: number, payload: Buffer) => void

/** Finds the frames in bytes that come in any pieces. */
export class FrameDecoder {
  private readonly onFrame: OnFrame
  private pieces: Buffer[] = []
  private size = 0
  /** How many bytes must have gathered before another look is worth it. */
  private needed = HEAD_BYTES

  constructor(onFrame: OnFrame) {
    this.onFrame = onFrame
  }

  /** Throws at bytes that are no frame, after which the decoder is of no use. */
  write(chunk: Buffer): void {
    let rest = chunk
    // Only a frame that straddles chunks is copied.
    while (this.size > 0) {
      const taken = rest.subarray(0, this.needed - this.size)
      rest = rest.subarray(taken.length)
      this.pieces.push(taken)
      this.size += taken.length
      if (this.size < this.needed) return
      this.scan(Buffer.concat(this.pieces, this.size))
    }
    this.scan(rest)
  }

  private scan(bytes: Buffer): void {
    let start = 0
    this.needed = HEAD_BYTES
    while (bytes.length - start >= HEAD_BYTES) {
      const kind = bytes[start] as number
      const length = bytes.readUInt32BE(start + 5)
      if (kind < Kind.call || kind > Kind.stop || length > MAX_PAYLOAD) {
        throw new RangeError(`No frame has the kind ${kind} and the length ${length}.`)
      }
      const end = start + HEAD_BYTES + length
      if (end > bytes.length) {
        this.needed = end - start
        break
      }
      this.onFrame(kind, bytes.readUInt32BE(start + 1), bytes.subarray(end - length, end))
      start = end
    }
    this.size = bytes.length - start
    this.pieces = this.size > 0 ? [bytes.subarray(start)] : []
  }
}

/** Gathers the frames of one turn of the loop, so that they cost one write, and the worker one wake-up. */
export class FrameWriter {
  private readonly output: (bytes: Uint8Array) => void
  private slab = Buffer.allocUnsafe(SLAB_BYTES)
  private start = 0
  private end = 0
  private due = false

  constructor(output: (bytes: Uint8Array) => void) {
    this.output = output
  }

  /** Returns the payload's size. A string is written as UTF-8. */
  write(kind: number, call: number, payload: Uint8Array | string = ''): number {
    const data = typeof payload === 'string' && payload.length > COPIED_BYTES ? Buffer.from(payload) : payload
    const copied = data.length <= COPIED_BYTES
    // A UTF-16 unit takes at most three bytes.
    if (this.end + HEAD_BYTES + (copied ? 3 * data.length : 0) > SLAB_BYTES) {
      this.flush()
      this.slab = Buffer.allocUnsafe(SLAB_BYTES)
      this.start = this.end = 0
    }
    const { slab, end } = this
    let size = data.length
    if (typeof data === 'string') size = size && slab.write(data, end + HEAD_BYTES)
    else if (copied) slab.set(data, end + HEAD_BYTES)
    slab[end] = kind
    slab.writeUInt32BE(call, end + 1)
    slab.writeUInt32BE(size, end + 5)
    this.end += HEAD_BYTES + (copied ? size : 0)
    if (!copied) {
      this.flush()
      this.output(data as Uint8Array)
    } else if (!this.due) {
      this.due = true
      setImmediate(this.flushDue)
    }
    return size
  }

  private readonly flushDue = (): void => {
    this.due = false
    this.flush()
  }

  private flush(): void {
    if (this.end > this.start) this.output(this.slab.subarray(this.start, this.end))
    this.start = this.end
  }
}
