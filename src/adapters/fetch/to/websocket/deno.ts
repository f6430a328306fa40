import { acceptHeaders, relayEvents, type StandardSocket, type Upgrade } from './runtime-socket.js'

declare const Deno: {
  upgradeWebSocket(request: Request): { socket: StandardSocket; response: Response }
}

export const upgradeOnDeno: Upgrade = (acceptance, events) => {
  const { socket, response } = Deno.upgradeWebSocket(acceptance.request)
  // Deno's `protocol` option finds an offer only if a space follows each comma.
  for (const [name, value] of acceptHeaders(acceptance)) response.headers.append(name, value)
  socket.addEventListener('open', () => events.opened(socket))
  relayEvents(socket, events)
  return response
}
