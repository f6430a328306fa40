import type { Buffer } from 'node:buffer'
import type { Server } from 'node:http'
import {
  createServer,
  type Http2ServerRequest,
  type Http2ServerResponse,
  type Http2Session,
} from 'node:http2'
import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import type { NodeListener } from '../adapters/node/to/to-node.js'
import { ignore } from '../protocol/promises.js'
import type { ServerLimits } from './options.js'

// RFC 9113, 3.4. No HTTP/1 method begins like this.
const PREFACE = 'PRI '
const MAX_STREAMS = 128
// Node counts unsent responses against this, and refuses new streams past its default of 10.
const SESSION_MEGABYTES = 1024
const TIMED_OUT = 'HTTP/1.1 408 Request Timeout\r\nConnection: close\r\n\r\n'

/**
 * Takes the HTTP/2 connections off an HTTP/1 server, which keeps the rest with all its limits. Gives a function that
 * asks every session to wind up.
 */
export function addHttp2(
  server: Server,
  secure: boolean,
  listener: NodeListener,
  limits: ServerLimits,
): () => void {
  // Node resets a stream whose head is past its own limit, so that lies above ours, which gets a proper answer.
  const maxHeaderListSize = Math.min(4 * limits.maxHeaderBytes, 2 ** 24 - 1)
  const onRequest = (req: Http2ServerRequest, res: Http2ServerResponse): void => {
    let bytes = 0
    for (const text of req.rawHeaders) bytes += text.length
    if (bytes > limits.maxHeaderBytes) res.writeHead(431).end()
    else listener(req, res)
  }
  const http2 = createServer({
    maxSessionMemory: SESSION_MEGABYTES,
    maxHeaderListPairs: maxHeaderListSize >> 5,
    settings: { maxConcurrentStreams: MAX_STREAMS, maxHeaderListSize },
  })
  const sessions = new Set<Http2Session>()
  let draining = false
  http2.on('request', onRequest).on('checkContinue', onRequest)
  http2.on('session', (session) => {
    sessions.add(session.on('close', () => sessions.delete(session)))
    closeWhenIdle(session, limits)
    // A session that opens during the drain has a request on its way.
    if (draining) session.once('stream', () => session.close())
  })

  const event = secure ? 'secureConnection' : 'connection'
  const [serveHttp1] = server.listeners(event) as [(socket: Socket) => void]
  const serve = (socket: Socket, isHttp2: boolean): void => {
    if (isHttp2) return void http2.emit('connection', Object.assign(socket, { allowHalfOpen: false }))
    serveHttp1.call(server, socket.resume())
    // The parser now reads past the stream. On Deno its next read can come before the tick in which `resume` would
    // pass on the bytes that were put back.
    if (socket.readableLength > 0) socket.read()
  }
  server.off(event, serveHttp1).on(event, (socket: TLSSocket) => {
    if (secure) serve(socket, socket.alpnProtocol === 'h2')
    else sniff(socket, limits.headersTimeout, serve)
  })

  return () => {
    draining = true
    for (const session of sessions) session.close()
  }
}

/** Node shows no stream until its head is whole, so a slow head is a session without streams, whatever it sends. */
function closeWhenIdle(session: Http2Session, { headersTimeout, keepAliveTimeout }: ServerLimits): void {
  let open = 0
  let timer: NodeJS.Timeout | undefined
  const wait = (milliseconds: number): void => {
    if (milliseconds > 0 && !session.destroyed) timer = setTimeout(() => session.destroy(), milliseconds)
  }
  const onClose = (): void => {
    if (--open === 0) wait(keepAliveTimeout)
  }
  wait(headersTimeout)
  session.on('close', () => clearTimeout(timer))
  session.on('stream', (stream) => {
    open++
    clearTimeout(timer)
    stream.on('close', onClose)
  })
}

/** Tells the protocol of a connection from its first bytes, and puts them back. */
function sniff(socket: Socket, timeout: number, serve: (socket: Socket, isHttp2: boolean) => void): void {
  let seen = ''
  const timer = timeout > 0 ? setTimeout(() => socket.end(TIMED_OUT, leave), timeout) : undefined
  const leave = (): void => {
    clearTimeout(timer)
    socket.destroy()
  }
  const onData = (chunk: Buffer): void => {
    seen += chunk.toString('latin1')
    if (seen.length < PREFACE.length) return
    clearTimeout(timer)
    socket.off('data', onData).off('end', leave).off('close', leave).pause().unshift(seen, 'latin1')
    serve(socket, seen.startsWith(PREFACE))
  }
  socket.on('data', onData).on('end', leave).on('close', leave).on('error', ignore).resume()
}
