import type { Body } from '../../../../protocol/messages.js'
import type { Header, Platform } from '../../../../protocol/scope.js'
import type { FetchClasses } from '../../fetch-classes.js'
import { toFetchValues } from '../../header-values.js'

/** An open websocket, in the terms of the standard `WebSocket`. */
export interface HostSocket {
  /** Must not keep the bytes. */
  send(data: Body): unknown
  close(code?: number, reason?: string): void
  /** Ends the connection without a close frame, where the host can. */
  terminate?(): void
  /** Bytes that have yet to leave, where the host tells. */
  readonly bufferedAmount?: number
}

/** What a host reports of one websocket. */
export interface SocketEvents {
  opened(socket: HostSocket): void
  received(data: Body): void
  closed(code: number, reason: string): void
  /** A message could not be sent. */
  failed(error: unknown): void
}

/** A handshake that the app has accepted. */
export interface Acceptance {
  request: Request
  platform: Platform
  subprotocol: string | undefined
  headers: Header[]
  classes: FetchClasses
}

/** Completes a handshake in one runtime's way, and gives the response to return to it. */
export type Upgrade = (acceptance: Acceptance, events: SocketEvents) => Response

/** The server's end of a websocket on Deno and workerd. */
export interface StandardSocket extends HostSocket, EventTarget {
  binaryType: string
}

/** What the app adds to the 101. */
export function acceptHeaders({ subprotocol, headers, classes }: Acceptance): Headers {
  const all = new classes.Headers(toFetchValues(headers))
  if (subprotocol !== undefined) all.set('sec-websocket-protocol', subprotocol)
  return all
}

export function relayEvents(socket: StandardSocket, events: SocketEvents): void {
  socket.binaryType = 'arraybuffer'
  socket.addEventListener('message', (event) => {
    const { data } = event as Event & { data: string | ArrayBuffer }
    events.received(typeof data === 'string' ? data : new Uint8Array(data))
  })
  socket.addEventListener('close', (event) => {
    const { code, reason } = event as Event & { code: number; reason: string }
    events.closed(code, reason)
  })
  socket.addEventListener('error', () => events.closed(1006, ''))
}
