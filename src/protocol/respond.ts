import type { Send } from './app.js'
import { byteLength } from './bytes.js'
import { getHeader } from './headers.js'
import type { Body, HttpResponseBody, HttpResponseStart, SentHeaders } from './messages.js'
import type { ConnectionScope } from './scope.js'

const PHRASES: Record<number, string> = {
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  405: 'Method Not Allowed',
  413: 'Content Too Large',
  426: 'Upgrade Required',
  500: 'Internal Server Error',
  501: 'Not Implemented',
  502: 'Bad Gateway',
  503: 'Service Unavailable',
  504: 'Gateway Timeout',
}

export interface Reply {
  headers?: SentHeaders
  /** Default: the status's reason phrase. */
  body?: Body
}

/** The two messages of a short response. A text body is labelled as plain text unless the headers say otherwise. */
export function plainResponse(status: number, reply: Reply = {}): [HttpResponseStart, HttpResponseBody] {
  const { body = PHRASES[status] ?? '' } = reply
  const headers = [...(reply.headers ?? [])]
  if (body && typeof body === 'string' && !getHeader(headers, 'content-type')) {
    headers.push(['content-type', 'text/plain; charset=utf-8'])
  }
  if (!getHeader(headers, 'content-length')) headers.push(['content-length', String(byteLength(body))])
  return [
    { type: 'http.response.start', status, headers },
    { type: 'http.response.body', body },
  ]
}

export function canDeny(scope: ConnectionScope): boolean {
  return scope.extensions?.['websocket.http.response'] !== undefined
}

/** A `send` for HTTP response messages that delivers them as a websocket's denial. */
export function denialSender(send: Send): Send {
  return (message) => {
    if (message.type === 'http.response.start')
      return send({ ...message, type: 'websocket.http.response.start' })
    if (message.type === 'http.response.body')
      return send({ ...message, type: 'websocket.http.response.body' })
    return send(message)
  }
}

/** Answers a request, or denies a websocket, with a short response. Where the host cannot deny, it closes (403). */
export async function respond(
  scope: ConnectionScope,
  send: Send,
  status: number,
  reply?: Reply,
): Promise<void> {
  if (scope.type === 'websocket' && !canDeny(scope)) return send({ type: 'websocket.close' })
  const deliver = scope.type === 'websocket' ? denialSender(send) : send
  for (const message of plainResponse(status, reply)) await deliver(message)
}
