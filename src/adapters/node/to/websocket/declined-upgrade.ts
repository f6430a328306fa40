import { Buffer } from 'node:buffer'
import type { IncomingMessage, RequestListener, Server } from 'node:http'
import type { Socket } from 'node:net'
import { lastResponse } from './exchange.js'

export function offersWebSocket(req: IncomingMessage): boolean {
  return req.headers.upgrade?.toLowerCase() === 'websocket'
}

/**
 * Serves a request that offers another upgrade, such as `h2c`, as plain HTTP (RFC 9110, 7.8). Node has stopped parsing
 * at the end of its head, so the connection goes back to the server with that head, less the offer, in front.
 */
export function declineUpgrade(
  req: IncomingMessage,
  socket: Socket,
  head: Buffer,
  fallback: RequestListener,
): void {
  const { server, encrypted } = req.socket as Socket & { server?: Server; encrypted?: boolean }
  // From version 26, Node goes on parsing the body into `req`, and hands over a stream in the socket's place.
  if (!server || socket !== req.socket) {
    const res = lastResponse(req, socket)
    if (!server?.emit('request', req, res)) fallback(req, res)
    return
  }
  let text = `${req.method} ${req.url} HTTP/${req.httpVersion}\r\n`
  for (let i = 0; i < req.rawHeaders.length; i += 2) {
    const name = req.rawHeaders[i] as string
    let value = req.rawHeaders[i + 1] as string
    if (/^(?:proxy-)?connection$/i.test(name)) {
      value = value
        .split(',')
        .filter((token) => token.trim().toLowerCase() !== 'upgrade')
        .join(',')
    }
    text += `${name}: ${value}\r\n`
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, 'latin1'), head]))
  server.emit(encrypted ? 'secureConnection' : 'connection', socket)
}
