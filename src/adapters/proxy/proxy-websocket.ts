import type { Agent, ClientRequest } from 'node:http'
import { connect } from 'node:net'
import type { Receive, Send } from '../../protocol/app.js'
import { codeOf } from '../../protocol/errors.js'
import type { WebSocketScope } from '../../protocol/scope.js'
import { answerFailure } from '../gateway/failure-status.js'
import { relayWebSocket } from '../gateway/websocket-relay.js'
import { upstreamFailed, upstreamSilent } from './failures.js'
import { applyHead, type Forwarding, forwardedHead } from './forwarding.js'

/** Joins a websocket to the upstream. `timeout` covers the handshake only, as an open websocket may be silent. */
export async function proxyWebSocket(
  scope: WebSocketScope,
  receive: Receive,
  send: Send,
  upstream: Forwarding & { timeout: number; agent: Agent | undefined },
): Promise<void> {
  const { target, timeout, agent } = upstream
  const { socketPath } = target
  const headers = scope.headers.filter(([name]) => name !== 'trailer' && !name.startsWith('sec-websocket-'))
  if (scope.subprotocols.length > 0) headers.push(['sec-websocket-protocol', scope.subprotocols.join(', ')])
  const head = forwardedHead({ ...scope, headers }, upstream)
  let expired = false

  const finishRequest = (request: ClientRequest): void => {
    const timer = setTimeout(() => {
      expired = true
      request.destroy()
    }, timeout)
    for (const event of ['upgrade', 'response', 'close']) request.once(event, () => clearTimeout(timer))
    applyHead(request, head)
    request.end()
  }

  try {
    const route = socketPath ? { createConnection: () => connect(socketPath) } : { agent }
    await relayWebSocket(scope, receive, send, { url: target.origin, finishRequest, ...route })
  } catch (error) {
    if (codeOf(error) !== 'ERR_ASGI_UPSTREAM') throw error
    const failure = expired
      ? upstreamSilent(target, timeout)
      : upstreamFailed(target, 'gave no websocket handshake', (error as Error).cause)
    await answerFailure(scope, send, failure)
    throw failure
  }
}
