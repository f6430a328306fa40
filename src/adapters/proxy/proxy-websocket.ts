import type { Agent, ClientRequest, IncomingMessage } from 'node:http'
import { connect } from 'node:net'
import type { Receive, Send } from '../../protocol/app.js'
import { ClientDisconnected } from '../../protocol/errors.js'
import { wsLimits } from '../../protocol/limits.js'
import { ignore } from '../../protocol/promises.js'
import { denialSender } from '../../protocol/respond.js'
import type { WebSocketScope } from '../../protocol/scope.js'
import { answerFailure } from '../gateway/failure-status.js'
import { SilenceTimer } from '../gateway/silence-timer.js'
import { relayWebSocket } from '../gateway/websocket-relay.js'
import { isBadHead, upstreamFailed, upstreamSilent } from './failures.js'
import { applyHead, type Forwarding, forwardedHead } from './forwarding.js'
import { limitHead, sendHead } from './response-head.js'

export interface WebSocketUpstream extends Forwarding {
  timeout: number
  maxMessageBytes: number
  agent: Agent | undefined
}

/** Joins a websocket to the upstream. `timeout` covers the handshake or its refusal, as an open websocket may be silent. */
export async function proxyWebSocket(
  scope: WebSocketScope,
  receive: Receive,
  send: Send,
  upstream: WebSocketUpstream,
): Promise<void> {
  const { target, timeout, agent } = upstream
  const { socketPath } = target
  const headers = scope.headers.filter(([name]) => name !== 'trailer' && !name.startsWith('sec-websocket-'))
  if (scope.subprotocols.length > 0) headers.push(['sec-websocket-protocol', scope.subprotocols.join(', ')])
  const head = forwardedHead({ ...scope, headers }, upstream, upstream.ownHeaders(scope))
  const timer = new SilenceTimer()
  let answered = false
  /** Why we have ended the request. */
  let interruption: Error | undefined

  const finishRequest = (request: ClientRequest): void => {
    timer.start(timeout, () => {
      interruption = upstreamSilent(target, timeout)
      request.destroy()
    })
    request.once('upgrade', () => timer.stop())
    // `ws` fails on an interim response, which a client must expect (RFC 9110, 15.2).
    request.removeAllListeners('information')
    limitHead(request, scope, upstream)
    applyHead(request, head)
    request.end()
  }

  const answer: Send = (message) => {
    if (answered) return send(message)
    return send(message).then(() => {
      answered = true
    })
  }

  const refuse = async (response: IncomingMessage, left: Promise<unknown>): Promise<void> => {
    const deny = denialSender(answer)
    left.then(() => {
      interruption ??= new ClientDisconnected()
      response.destroy()
    }, ignore)
    timer.progress()
    await sendHead(response, scope, deny, upstream, false)
    const pieces = response[Symbol.asyncIterator]()
    const brokeOff = (error: unknown): never => {
      throw interruption ?? upstreamFailed(target, 'broke off its response', error)
    }
    for (
      let next = await pieces.next().catch(brokeOff);
      !next.done;
      next = await pieces.next().catch(brokeOff)
    ) {
      timer.progress()
      await timer.onClient(deny({ type: 'http.response.body', body: next.value, more_body: true }))
    }
    // A body that runs to the close looks whole when we close.
    if (interruption) throw interruption
    timer.stop()
    await deny({ type: 'http.response.body' })
  }

  const failed = (error: Error, open: boolean): Error =>
    interruption ??
    upstreamFailed(target, open ? 'broke off a websocket' : 'gave no websocket handshake', error)

  try {
    const route = socketPath ? { createConnection: () => connect(socketPath) } : { agent }
    const options = { url: target.origin, finishRequest, ...route, ...wsLimits(upstream.maxMessageBytes) }
    await relayWebSocket(scope, receive, answer, options, { refuse, failed })
  } catch (error) {
    const failure = !answered && isBadHead(error) ? upstreamFailed(target, 'sent a bad head', error) : error
    if (!answered) await answerFailure(scope, send, failure)
    throw failure
  } finally {
    timer.stop()
  }
}
