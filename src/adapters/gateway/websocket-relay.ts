import type { Buffer } from 'node:buffer'
import type { IncomingMessage } from 'node:http'
import type { ClientOptions, WebSocket } from 'ws'
import type { Receive, Send } from '../../protocol/app.js'
import { AsgiError, isDisconnect } from '../../protocol/errors.js'
import { fromRawHeaders, withoutHopByHop } from '../../protocol/headers.js'
import { wsLimits } from '../../protocol/limits.js'
import type { WebSocketDisconnect, WebSocketReceiveMessage } from '../../protocol/messages.js'
import { DONE, deferred, handled, ignore } from '../../protocol/promises.js'
import { canDeny } from '../../protocol/respond.js'
import type { Header, WebSocketScope } from '../../protocol/scope.js'

/** How to reach the websocket server behind: its URL and the options of a `ws` client. */
export interface Upstream extends ClientOptions {
  url: string
  createConnection?: () => import('node:net').Socket
}

/** What a caller may do in the relay's place. */
export interface RelayHooks {
  /** Passes on a refusal, on a host that can deny. `left` settles if the client leaves. */
  refuse?(response: IncomingMessage, left: Promise<unknown>): Promise<void>
  /** The error for a server that gave no handshake, or that broke the protocol or a limit once it was `open`. */
  failed?(cause: Error, open: boolean): Error
}

// A server in this process is trusted with any size.
const NO_LIMITS = /* @__PURE__ */ wsLimits(0)
const MAX_HEAD_BYTES = 2 ** 30
const PAUSED_SERVER_MS = 1000

type Answer =
  | { kind: 'open'; subprotocol: string | undefined; headers: Header[] }
  | { kind: 'refused'; response: IncomingMessage }
  | { kind: 'failed'; error: Error }
  | { kind: 'left' }

/**
 * Joins a websocket scope to a server that speaks the wire protocol: its handshake, refusal, messages and close, with
 * back-pressure both ways. Rejects with `ERR_ASGI_UPSTREAM`, having sent nothing, if the server gives no answer.
 */
export async function relayWebSocket(
  scope: WebSocketScope,
  receive: Receive,
  send: Send,
  upstream: Upstream,
  { refuse, failed = serverFailed }: RelayHooks = {},
): Promise<void> {
  const { WebSocket } = await import('ws')
  await receive()
  const { url, ...options } = upstream
  const ws = new WebSocket(url, {
    perMessageDeflate: false,
    maxHeaderSize: MAX_HEAD_BYTES,
    ...NO_LIMITS,
    ...options,
  })
  let breach: Error | undefined
  ws.once('open', () =>
    ws.on('error', (error) => {
      breach = error
    }),
  )
  const closed = forwardToClient(ws, send)
  // No message can come before the accept, so one that does is the client leaving.
  const first = handled(receive() as Promise<WebSocketReceiveMessage>)
  try {
    const answer = await Promise.race([answerOf(ws), first.then((): Answer => ({ kind: 'left' }))])
    if (answer.kind === 'failed') throw failed(answer.error, false)
    if (answer.kind === 'refused') {
      if (refuse && canDeny(scope)) await refuse(answer.response, first)
      else await forwardRefusal(scope, answer.response, send, first)
    }
    if (answer.kind !== 'open') return
    await send({ type: 'websocket.accept', subprotocol: answer.subprotocol, headers: answer.headers })
    ws.resume()
    await Promise.all([forwardToServer(ws, first, receive), closed])
    if (breach) throw failed(breach, true)
  } finally {
    ws.terminate()
  }
}

function serverFailed(cause: Error, open: boolean): Error {
  const problem = open ? 'broke the protocol' : 'gave no handshake'
  return new AsgiError('ERR_ASGI_UPSTREAM', `The websocket server ${problem}: ${cause.message}.`, { cause })
}

function answerOf(ws: WebSocket): Promise<Answer> {
  const { promise, resolve } = deferred<Answer>()
  ws.on('error', (error) => resolve({ kind: 'failed', error }))
  ws.once('unexpected-response', (_request, response) => resolve({ kind: 'refused', response }))
  ws.once('upgrade', (response) => {
    const subprotocol = response.headers['sec-websocket-protocol']
    // The offers travel as a plain header, since `ws` would fail a server that picks none. So it must see no pick.
    delete response.headers['sec-websocket-protocol']
    const headers = withoutHopByHop(fromRawHeaders(response.rawHeaders))
    ws.once('open', () => {
      ws.pause()
      resolve({
        kind: 'open',
        subprotocol,
        headers: headers.filter(([name]) => !name.startsWith('sec-websocket-')),
      })
    })
  })
  return promise
}

async function forwardRefusal(
  scope: WebSocketScope,
  response: IncomingMessage,
  send: Send,
  left: Promise<unknown>,
): Promise<void> {
  const status = response.statusCode ?? 502
  if (!canDeny(scope) || status < 200) return send({ type: 'websocket.close' })
  left.then(() => response.destroy(), ignore)
  const headers = withoutHopByHop(fromRawHeaders(response.rawHeaders))
  await send({ type: 'websocket.http.response.start', status, reason: response.statusMessage, headers })
  for await (const body of response)
    await send({ type: 'websocket.http.response.body', body, more_body: true })
  await send({ type: 'websocket.http.response.body' })
}

/** Settles when the server has closed and the client has been told. */
function forwardToClient(ws: WebSocket, send: Send): Promise<void> {
  const { promise, resolve, reject } = deferred()
  let tail = DONE
  let waiting = 0
  let _dropping: NodeJS.Timeout | undefined
  // A send fails once the client has closed, which `forwardToServer` passes on.
  const failed = (error: unknown): void => {
    if (!isDisconnect(error)) reject(error)
    // That waits behind the client's messages, which a server that has paused never takes.
    else _dropping ??= setTimeout(() => ws.terminate(), PAUSED_SERVER_MS).unref()
  }
  ws.on('message', (data: Buffer, isBinary) => {
    if (++waiting > 1) ws.pause()
    tail = tail
      .then(() =>
        send(
          isBinary
            ? { type: 'websocket.send', bytes: data }
            : { type: 'websocket.send', text: data.toString() },
        ),
      )
      .catch(failed)
      .then(() => {
        if (--waiting === 0) ws.resume()
      })
  })
  ws.once('open', () => {
    ws.once('close', (code, reason) => {
      tail
        .then(() => send({ type: 'websocket.close', code, reason: reason.toString() }))
        .catch(failed)
        .then(resolve)
    })
  })
  return handled(promise)
}

async function forwardToServer(
  ws: WebSocket,
  first: Promise<WebSocketReceiveMessage>,
  receive: Receive,
): Promise<void> {
  let message = await first
  while (message.type === 'websocket.receive') {
    const data = message.text ?? message.bytes ?? ''
    await new Promise((resolve) => ws.send(data, resolve))
    message = (await receive()) as WebSocketReceiveMessage
  }
  const { code, reason } = message as WebSocketDisconnect
  ws.resume()
  // Neither of these may stand in a close frame (RFC 6455, 7.4.1).
  if (code === 1006 || code === 1015) ws.terminate()
  else if (code === 1005) ws.close()
  else ws.close(code, reason)
}
