import { acceptHeaders, relayEvents, type StandardSocket, type Upgrade } from './runtime-socket.js'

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
  events.opened(socket)
  const init = { status: 101, headers: acceptHeaders(acceptance), webSocket }
  return new acceptance.classes.Response(null, init)
}
