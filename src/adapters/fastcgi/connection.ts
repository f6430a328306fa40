import { Buffer } from 'node:buffer'
import { connect, type NetConnectOpts, type Socket } from 'node:net'
import { keepEarlyAnswer } from '../gateway/early-answer.js'
import { written } from '../gateway/responder.js'
import { MAX_CONTENT, type Piece, RecordParser, stdinHeader } from './records.js'

export interface Address {
  /** As the user wrote it. */
  text: string
  options: NetConnectOpts
}

/** The request that a connection is carrying. */
export interface Receiver {
  onPiece(piece: Piece): void
  /** The connection has closed, or is of no more use. `cause` is absent if the server has closed it in good order. */
  onClose(cause: Error | undefined): void
}

// Every socket reads into this one, which saves an allocation of its size for each read.
let readBuffer: Buffer | undefined

/** A socket to a FastCGI server. It carries one request at a time, as PHP takes no more. */
export class Connection {
  open = true
  private readonly socket: Socket
  private readonly parser = new RecordParser()
  private receiver: Receiver | undefined = undefined
  private paused = false

  constructor({ options }: Address) {
    readBuffer ??= Buffer.allocUnsafeSlow(64 * 1024)
    const callback = (size: number, bytes: Uint8Array): boolean =>
      this.take(Buffer.from(bytes.subarray(0, size)))
    const socket = connect({ ...options, onread: { buffer: readBuffer, callback } })
    this.socket = socket
    // What is written until the connection stands, which is all of a small request, leaves in one write.
    socket.cork()
    socket.on('connect', () => socket.uncork())
    socket.on('error', (error) => this.fail(error)).on('end', () => this.fail(undefined))
  }

  /** Starts a request, and gives the id that its records must bear. */
  begin(receiver: Receiver): number {
    this.receiver = receiver
    return this.parser.nextRequest()
  }

  /** Ends the request, and leaves the connection for another. */
  detach(): void {
    this.receiver = undefined
    this.resume()
    this.socket.unref()
  }

  /** Sends whole records, given as a byte string. */
  send(records: string): void {
    if (this.socket.writable) this.socket.write(records, 'latin1')
  }

  /** Sends a piece of the body, and resolves when there is room for more. */
  async sendBody(id: number, chunk: Uint8Array): Promise<void> {
    const { socket } = this
    for (let at = 0; at < chunk.length && socket.writable; at += MAX_CONTENT) {
      const content = chunk.subarray(at, at + MAX_CONTENT)
      socket.cork()
      socket.write(stdinHeader(id, content.length), 'latin1')
      const sent = written(socket, content)
      socket.uncork()
      if (socket.connecting && !socket.writableNeedDrain) continue
      keepEarlyAnswer(socket)
      await sent
    }
  }

  pause(): void {
    this.paused = true
  }

  resume(): void {
    if (this.paused) this.socket.resume()
    this.paused = false
  }

  close(): void {
    this.open = false
    this.receiver = undefined
    this.socket.destroy()
  }

  /** Returns whether to read on. */
  private take(chunk: Buffer): boolean {
    try {
      for (const piece of this.parser.push(chunk)) this.receiver?.onPiece(piece)
    } catch (error) {
      this.fail(error as Error)
    }
    return !this.paused
  }

  private fail(cause: Error | undefined): void {
    const { receiver } = this
    this.close()
    receiver?.onClose(cause)
  }
}
