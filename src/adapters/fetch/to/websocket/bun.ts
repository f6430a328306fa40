import type { Body } from '../../../../protocol/messages.js'
import { type BunSocketHandlers, SHORTCUT } from '../../platform.js'
import { acceptHeaders, type SocketEvents, type Upgrade } from './runtime-socket.js'

interface BunServer {
  upgrade(request: Request, options: { headers: Headers; data: SocketEvents }): boolean
}

interface BunSocket {
  readonly data: SocketEvents & { [SHORTCUT]?: BunSocketHandlers }
  [SHORTCUT]?: BunSocketHandlers
  send(data: Body): number
  close(code?: number, reason?: string): void
  terminate(): void
  getBufferedAmount(): number
}

type SocketHandlers = {
  open(ws: BunSocket): void
  message(ws: BunSocket, data: Body): void
  close(ws: BunSocket, code: number, reason: string): void
}

export const upgradeOnBun: Upgrade = (acceptance, events) => {
  const { request, platform, classes } = acceptance
  const headers = acceptHeaders(acceptance)
  // Bun would choose the first offer by itself.
  if (acceptance.subprotocol === undefined) request.headers.delete('sec-websocket-protocol')
  if (!(platform.server as BunServer).upgrade(request, { headers, data: events })) events.closed(1006, '')
  // Bun ignores the response to a request that it has upgraded.
  return new classes.Response(null, { status: 400 })
}

const OURS: SocketHandlers = {
  open: (ws) =>
    ws.data.opened({
      send: (data) => ws.send(data),
      close: (code, reason) => ws.close(code, reason),
      terminate: () => ws.terminate(),
      get bufferedAmount() {
        return ws.getBufferedAmount()
      },
    }),
  message: (ws, data) => ws.data.received(data),
  close: (ws, code, reason) => ws.data.closed(code, reason),
}

/** The `websocket` key of a Bun server. One set of handlers serves all its websockets, also a wrapped handler's. */
export function bunHandlers(maxMessageBytes: number): SocketHandlers {
  const handlers: Record<string, unknown> = {
    // Past its own limits Bun drops the connection or the message, and says nothing, so ours must come first.
    maxPayloadLength: Math.min(2 * maxMessageBytes || Number.POSITIVE_INFINITY, 2 ** 31 - 1),
    backpressureLimit: 2 ** 31 - 1,
  }
  for (const name of ['open', 'message', 'close', 'drain', 'ping', 'pong']) {
    handlers[name] = (ws: BunSocket, ...args: unknown[]) => {
      ws[SHORTCUT] ??= ws.data[SHORTCUT] ?? (OURS as unknown as BunSocketHandlers)
      return ws[SHORTCUT][name]?.(ws, ...args)
    }
  }
  return handlers as SocketHandlers
}
