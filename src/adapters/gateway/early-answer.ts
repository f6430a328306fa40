import type { Socket } from 'node:net'
import { codeOf } from '../../protocol/errors.js'

type Written = (error?: Error | null) => void

const prepared = /* @__PURE__ */ new WeakSet<Socket>()

/** Whether an error says that the other end has closed the connection. */
export function isPeerClose(error: unknown): boolean {
  const code = codeOf(error)
  return code === 'EPIPE' || code === 'ECONNRESET'
}

/**
 * An upstream may refuse an upload and close without reading it. Node destroys a socket whose write fails, with that
 * answer unread. On this socket such a write is dropped, and the reading side meets the close behind the answer.
 */
export function keepEarlyAnswer(socket: Socket): void {
  if (prepared.has(socket)) return
  prepared.add(socket)
  const { _write: write, _writev: writev } = socket
  const forgiving = (done: Written): Written => {
    return (error) => done(isPeerClose(error) ? null : error)
  }
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, forgiving(done))
  if (writev) socket._writev = (chunks, done) => writev.call(socket, chunks, forgiving(done))
}
