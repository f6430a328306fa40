import type { Buffer } from 'node:buffer'
import type { Receive, Send } from '../../protocol/app.js'
import { AsgiError } from '../../protocol/errors.js'
import type { SendMessage } from '../../protocol/messages.js'
import type { WebSocketScope } from '../../protocol/scope.js'
import { Call } from './call.js'
import { decodeMessage, encodeScope } from './encoding.js'
import { Kind, MAX_PAYLOAD } from './frames.js'
import type { Pool } from './pool.js'

// RFC 6455, 11.7.
const SERVICE_RESTART = 1012

/** One websocket of an ASGI app. */
export class WebSocketCall extends Call {
  private readonly scope: WebSocketScope
  private readonly receive: Receive
  /** What the app's last message has made of the connection. Bytes are a message if open, and a body if denied. */
  private phase: 'connecting' | 'open' | 'denied' | 'closed' = 'connecting'

  constructor(pool: Pool, scope: WebSocketScope, receive: Receive, send: Send) {
    super(pool, send)
    this.scope = scope
    this.receive = receive
  }

  override drain(): void {
    if (this.phase !== 'open' || !this.open) return
    this.phase = 'closed'
    this.enqueue({ type: 'websocket.close', code: SERVICE_RESTART }, 0)
  }

  protected request(): string {
    return encodeScope(this.scope)
  }

  // Only a process that is starting or stuck makes a websocket wait, and `forwardInput` then finds the disconnect.
  protected watchClient(): void {}

  protected async forwardInput(): Promise<void> {
    while (this.open) {
      const message = await this.receive()
      if (message.type === 'websocket.disconnect') {
        this.leave(JSON.stringify({ code: message.code, reason: message.reason ?? '' }))
      } else if (message.type === 'websocket.receive') {
        const data = message.text ?? (message.bytes as Uint8Array)
        if (data.length > MAX_PAYLOAD / 3) {
          throw new AsgiError(
            'ERR_ASGI_INVALID_MESSAGE',
            `A message of ${data.length} is too long for Python.`,
          )
        }
        const full = this.forward(typeof data === 'string' ? Kind.text : Kind.bytes, data)
        if (full) await full
      }
    }
  }

  protected toMessage(kind: number, payload: Buffer): SendMessage {
    if (kind === Kind.text) return { type: 'websocket.send', text: payload.toString() }
    if (kind === Kind.bytes && this.phase !== 'denied') return { type: 'websocket.send', bytes: payload }
    if (kind !== Kind.message) {
      return { type: 'websocket.http.response.body', body: payload, more_body: kind === Kind.bytes }
    }
    const message = decodeMessage(payload)
    if (message.type === 'websocket.accept') this.phase = 'open'
    else if (message.type === 'websocket.http.response.start') this.phase = 'denied'
    else if (message.type === 'websocket.close') this.phase = 'closed'
    return message
  }

  protected sending(): void {
    this.answered = true
    this.timer.stop()
  }
}
