// On Bun, Deno and workerd a handler takes a websocket in the runtime's own way, and the socket is then its own.
import type { Receive, Send } from '../../../protocol/app.js'
import { EMPTY } from '../../../protocol/bytes.js'
import { getHeader } from '../../../protocol/headers.js'
import { ignore } from '../../../protocol/promises.js'
import { denialSender, respond } from '../../../protocol/respond.js'
import { type Header, type HttpScope, handshakeScope, type WebSocketScope } from '../../../protocol/scope.js'
import { fromFetchValues } from '../header-values.js'
import { ownUpgrades } from '../platform.js'
import { ALREADY_HANDLED, type FetchHandler } from './handler-call.js'
import { OF_HANDSHAKE, type OwnUpgrade, UPGRADE_WATCHES } from './own-upgrades.js'
import { ownRequest } from './runtime-request.js'

/** Runs a handler for a request. */
type Serve = (scope: HttpScope, receive: Receive, send: Send, handler: FetchHandler) => Promise<void>

/** Gives a handshake to a handler. Its upgrade becomes a `websocket.accept`, and its refusal a denial. */
export async function serveHandshake(
  scope: WebSocketScope,
  receive: Receive,
  send: Send,
  { fetch, websocket }: { fetch: FetchHandler; websocket: unknown },
  serve: Serve,
): Promise<void> {
  const own = ownRequest(scope)
  const watch = UPGRADE_WATCHES[scope.platform?.name ?? '']
  if (!own || !watch) return respond(scope, send, 404)
  if ((await receive()).type !== 'websocket.connect') return

  const handler: FetchHandler = async (request, context, ...rest) => {
    const upgradeBy = watch({ scope, request, context, websocket })
    const response = await fetch(request, context, ...rest)
    const upgrade = upgradeBy(response)
    if (upgrade) await accept(upgrade, own, send)
    else if (response?.status < 400) await withhold(response, scope, send)
    else return response
    return new Response(null, ALREADY_HANDLED)
  }
  await serve(handshakeScope(scope), asRequest(receive), denialSender(send), handler)
}

/** A handshake as a request without a body. */
function asRequest(receive: Receive): Receive {
  let asked = false
  return async () => {
    const first = !asked
    asked = true
    if (first) return { type: 'http.request', body: EMPTY, more_body: false }
    await receive()
    return { type: 'http.disconnect' }
  }
}

/** Middleware may guard HTTP requests alone, so a handshake must not be a way to read a page. */
function withhold(response: Response, scope: WebSocketScope, send: Send): Promise<void> {
  response.body?.cancel().catch(ignore)
  return respond(scope, send, 404)
}

async function accept(upgrade: OwnUpgrade, own: Request, send: Send): Promise<void> {
  const headers = fromFetchValues([...upgrade.headers] as Header[])
  ownUpgrades.set(own, (accepted) => {
    ownUpgrades.delete(own)
    return upgrade.complete(accepted)
  })
  try {
    await send({
      type: 'websocket.accept',
      subprotocol: getHeader(headers, 'sec-websocket-protocol'),
      headers: headers.filter(([name]) => !OF_HANDSHAKE.test(name)),
    })
  } finally {
    if (ownUpgrades.delete(own)) upgrade.abandon?.()
  }
}
