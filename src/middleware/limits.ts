import type { App, Receive, Send } from '../protocol/app.js'
import { ClientDisconnected, isDisconnect } from '../protocol/errors.js'
import { getHeader } from '../protocol/headers.js'
import { ignore, rejected } from '../protocol/promises.js'
import { respond } from '../protocol/respond.js'
import type { HttpScope } from '../protocol/scope.js'

/** Answers 413 to a request body of more than `max` bytes. The host must offer `http.response.abort`. */
export function limitBody(app: App, max: number): App {
  return (scope, receive, send) => {
    if (scope.type !== 'http') return app(scope, receive, send)
    if (getHeader(scope.headers, 'transfer-encoding')) return countBody(app, max, scope, receive, send)
    // The parser holds a body to the length that it declares.
    if (Number(getHeader(scope.headers, 'content-length')) > max) return respond(scope, send, 413)
    return app(scope, receive, send)
  }
}

/** Past the limit, the app sees a client that has left, so that it cannot take a part of the body for the whole. */
async function countBody(
  app: App,
  max: number,
  scope: HttpScope,
  receive: Receive,
  send: Send,
): Promise<void> {
  let bytes = 0
  let started = false
  let refusal: Promise<void> | undefined
  const counted: Receive = async () => {
    const message = refusal ? undefined : await receive()
    if (message?.type === 'http.request') bytes += message.body.byteLength
    if (message && bytes <= max) return message
    refusal ??= started ? send({ type: 'http.response.abort' }) : respond(scope, send, 413)
    await refusal.catch(ignore)
    return { type: 'http.disconnect' }
  }
  const guarded: Send = (message) => {
    if (refusal) return rejected(new ClientDisconnected())
    started ||= message.type === 'http.response.start'
    return send(message)
  }
  try {
    await app(scope, counted, guarded)
  } catch (error) {
    if (!refusal || !isDisconnect(error)) throw error
  }
}

/** Answers 503 while the app is busy with `max` requests. A websocket counts as one until it is accepted. */
export function limitConcurrency(app: App, max: number): App {
  let busy = 0
  return async (scope, receive, send) => {
    if (scope.type === 'lifespan') return app(scope, receive, send)
    if (busy >= max) return respond(scope, send, 503, { headers: [['retry-after', '1']] })
    let counts = true
    const release = (): void => {
      if (counts) busy--
      counts = false
    }
    const watched: Send = (message) => {
      if (message.type === 'websocket.accept') release()
      return send(message)
    }
    busy++
    try {
      await app(scope, receive, scope.type === 'http' ? send : watched)
    } finally {
      release()
    }
  }
}
