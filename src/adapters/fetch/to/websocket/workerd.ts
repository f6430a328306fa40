import { AsgiError } from '../../../../protocol/errors.js'
import { deferred, ignore } from '../../../../protocol/promises.js'
import {
  acceptHeaders,
  type HostSocket,
  relayEvents,
  type SocketEvents,
  type StandardSocket,
  type Upgrade,
} from './runtime-socket.js'

declare const WebSocketPair: new () => {
  0: unknown
  1: StandardSocket & { accept(): void; readyState: number }
}

const CLOSED = 3

export const upgradeOnWorkerd: Upgrade = (acceptance, events) => {
  const { 0: webSocket, 1: socket } = new WebSocketPair()
  relayEvents(socket, events)
  // With an older compatibility date, workerd leaves the answer to a close frame to us.
  socket.addEventListener('close', (event) => {
    const { code, reason } = event as Event & { code: number; reason: string }
    if (socket.readyState !== CLOSED) socket.close(code === 1005 || code === 1006 ? 1000 : code, reason)
  })
  socket.accept()
  events.opened(tiedToRequest(socket, events))
  const init = { status: 101, headers: acceptHeaders(acceptance), webSocket }
  return new acceptance.classes.Response(null, init)
}

/**
 * Outside a Durable Object, a socket refuses every call from another request, such as a broadcast's. The reaction to a
 * promise runs in the request that made the promise, so a close can still get through.
 */
function tiedToRequest(socket: StandardSocket, events: SocketEvents): HostSocket {
  const closing = deferred<[code?: number, reason?: string]>()
  closing.promise.then((args) => socket.close(...args)).catch(ignore)
  return {
    send(data) {
      try {
        socket.send(data)
      } catch (error) {
        if (!isFromAnotherRequest(error)) throw error
        events.failed(crossRequest(error))
      }
    },
    close(...args) {
      try {
        socket.close(...args)
      } catch (error) {
        if (!isFromAnotherRequest(error)) throw error
        closing.resolve(args)
      }
    },
  }
}

function isFromAnotherRequest(error: unknown): boolean {
  return error instanceof Error && /on behalf of a different (?:request|Durable Object)/.test(error.message)
}

function crossRequest(cause: unknown): AsgiError {
  return new AsgiError(
    'ERR_ASGI_CROSS_REQUEST',
    'On Workers one request cannot send to the websocket of another. Serve both from one Durable Object.',
    { cause },
  )
}
