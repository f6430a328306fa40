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

/** Whether `res.end(text)` is one write already, as in later releases of Node 24. */
const END_JOINS = /* @__PURE__ */ endJoins()

function endJoins(): boolean {
  return String(OWN_END).includes('maybePrepareFinalChunk')
}

/**
 * Ends a response whose head is stored but unsent, and whose body is not chunked. `res.end(body)` may give the socket
 * a list of two or three pieces, which takes Node much longer than one string.
 */
export function endInOneWrite(res: ServerResponse, body: Body): void {
  const { socket } = res
  if (!isPlain(res, socket) || (typeof body !== 'string' && body.length > MAX_JOINED_BYTES)) {
    res.end(body)
    return
  }
  const text = typeof body === 'string' ? body : asText(body)
  const encoding = typeof body === 'string' ? 'utf8' : 'latin1'
  if (END_JOINS) res.end(text, encoding)
  else {
    socket.cork()
    res.write(text, encoding)
    socket.uncork()
    res.end()
  }
}

/** Writes a body of `size` bytes between two pieces of ASCII. */
export function writeJoined(
  socket: Socket,
  before: string,
  body: readonly Body[],
  size: number,
  after: string,
): void {
  const [piece = ''] = body
  if (body.length <= 1 && typeof piece === 'string') socket.write(before + piece + after)
  else if (body.length === 1 && size <= MAX_JOINED_BYTES)
    socket.write(before + asText(piece as Uint8Array) + after, 'latin1')
  else {
    socket.cork()
    for (const each of [before, ...body, after]) if (each.length > 0) socket.write(each)
    socket.uncork()
  }
}

function asText(bytes: Uint8Array): string {
  return (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes)).toString('latin1')
}

/** Code that wraps `write` or `end` may expect a whole body in `end`, and TLS would add an empty write. */
function isPlain(res: ServerResponse, socket: Socket | null): socket is Socket {
  return res.write === OWN_WRITE && res.end === OWN_END && socket?.constructor === Socket
}
