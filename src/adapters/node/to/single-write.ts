import { Buffer } from 'node:buffer'
import { ServerResponse } from 'node:http'
import { Socket } from 'node:net'
import type { Body } from '../../../protocol/messages.js'
import { ON_NODE } from '../internals.js'

// Up to this size, copying bytes into the text of the head costs less than a vectored write.
const MAX_JOINED_BYTES = 4096

/** A method of `res`, if it is Node's own. An agent may have wrapped it before this module loads. */
function nodeMethod(name: 'write' | 'end'): unknown {
  const method = ServerResponse.prototype[name]
  const source = Function.prototype.toString.call(method)
  return ON_NODE && source.startsWith(`function ${name}(chunk, encoding, callback)`) ? method : undefined
}

const OWN_WRITE = /* @__PURE__ */ nodeMethod('write')
const OWN_END = /* @__PURE__ */ nodeMethod('end')

/**
 * Ends a response whose head is stored but unsent, and whose body is not chunked. `res.end(body)` would give the socket
 * a list of two or three pieces, which takes Node much longer than one string.
 */
export function endInOneWrite(res: ServerResponse, body: Body): void {
  const { socket } = res
  if (!isPlain(res, socket) || (typeof body !== 'string' && body.length > MAX_JOINED_BYTES)) {
    res.end(body)
    return
  }
  socket.cork()
  if (typeof body === 'string') res.write(body)
  else res.write((Buffer.isBuffer(body) ? body : Buffer.from(body)).toString('latin1'), 'latin1')
  socket.uncork()
  res.end()
}

/** Code that wraps `write` or `end` may expect a whole body in `end`, and TLS would add an empty write. */
function isPlain(res: ServerResponse, socket: Socket | null): socket is Socket {
  return res.write === OWN_WRITE && res.end === OWN_END && socket?.constructor === Socket
}
