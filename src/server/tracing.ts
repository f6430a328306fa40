import { type TracingChannel, tracingChannel } from 'node:diagnostics_channel'
import { NodePlatform } from '../adapters/node/loan.js'
import type { App, Send } from '../protocol/app.js'
import type { SendMessage } from '../protocol/messages.js'
import { DONE, ignore } from '../protocol/promises.js'
import type { ConnectionScope } from '../protocol/scope.js'

/** What the tracing channel `asgi-bridge.request` publishes: one object for all events of a request or websocket. */
export interface RequestTrace {
  /** As the app gets it, after trusted proxies have been believed. */
  scope: ConnectionScope
  /** The status, once it is sent; 101 for an accepted websocket. */
  status?: number
  /** What the app has thrown. */
  error?: unknown
}

export function requestChannel(): TracingChannel<unknown, RequestTrace> {
  return tracingChannel('asgi-bridge.request')
}

/** Publishes each call of the app, while the channel has a subscriber. */
export function traced(app: App): App {
  const channel = requestChannel()
  return (scope, receive, send) => {
    if (!channel.hasSubscribers || scope.type === 'lifespan') return app(scope, receive, send)
    const trace: RequestTrace = { scope, status: undefined }
    // A wrapper around `send` would keep a wrapped Node app off the direct path.
    const watched = NodePlatform.lenderOf(scope)?.noteStatus(send, trace) ? send : watching(send, trace)
    return channel.tracePromise(async () => app(scope, receive, watched), trace)
  }
}

function watching(send: Send, trace: RequestTrace): Send {
  return (message) => {
    const sent = send(message)
    const status = trace.status === undefined ? statusOf(message) : undefined
    if (status === undefined) return sent
    if (sent === DONE) trace.status = status
    else sent.then(() => Object.assign(trace, { status }), ignore)
    return sent
  }
}

function statusOf(message: SendMessage): number | undefined {
  switch (message?.type) {
    case 'http.response.start':
    case 'websocket.http.response.start':
      return message.status
    case 'websocket.accept':
      return 101
    case 'websocket.close':
      return 403
    default:
      return undefined
  }
}
