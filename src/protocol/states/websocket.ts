import { byteLength, isBytes } from '../bytes.js'
import { AsgiError, invalidMessage, outOfOrder, unsupported } from '../errors.js'
import { checkHeaders, getHeader } from '../headers.js'
import type {
  HttpSendMessage,
  WebSocketAccept,
  WebSocketClose,
  WebSocketDenialBody,
  WebSocketDenialStart,
  WebSocketSendData,
  WebSocketSendMessage,
} from '../messages.js'
import { canDeny } from '../respond.js'
import { handshakeScope, type WebSocketScope } from '../scope.js'
import { HttpState } from './http.js'
import { legalDenial } from './legal-head.js'

export type WebSocketPhase = 'connecting' | 'open' | 'denying' | 'closed'

const EXPECTED: Record<WebSocketPhase, string> = {
  connecting: 'send websocket.accept first',
  open: 'the websocket is open, so send websocket.send or websocket.close',
  denying: 'a denial has begun, so send websocket.http.response.body until more_body is false',
  closed: 'the websocket is closed',
}
// A close frame holds 125 bytes, of which the code takes two (RFC 6455, 5.5).
const MAX_REASON_BYTES = 123

/** The order and shape of what an app sends on one websocket. A message that it refuses leaves it as it was. */
export class WebSocketState {
  phase: WebSocketPhase = 'connecting'
  private denial: HttpState | undefined = undefined
  private readonly scope: WebSocketScope

  constructor(scope: WebSocketScope) {
    this.scope = scope
  }

  advance(message: WebSocketSendMessage): void {
    switch (message?.type) {
      case 'websocket.send':
        this.expect('open', message.type)
        checkData(message)
        break
      case 'websocket.accept':
        this.expect('connecting', message.type)
        checkAccept(message, this.scope)
        this.phase = 'open'
        break
      case 'websocket.close':
        if (this.phase !== 'connecting') this.expect('open', message.type)
        checkClose(message)
        this.phase = 'closed'
        break
      case 'websocket.http.response.start':
        if (!canDeny(this.scope)) throw unsupported('websocket.http.response')
        this.expect('connecting', message.type)
        if (message.status < 200)
          throw invalidMessage('The status of a denial', '200 or more', message.status)
        this.deny(message)
        break
      case 'websocket.http.response.body':
        if (this.phase === 'connecting')
          throw outOfOrder(message.type, 'send websocket.http.response.start first')
        this.expect('denying', message.type)
        this.deny(message)
        break
      default:
        throw invalidMessage(
          'The type of a message',
          'one that a websocket scope takes',
          (message as { type: string })?.type,
        )
    }
  }

  /** The error for an app that has returned in this phase, if it may not. */
  incomplete(): AsgiError | undefined {
    if (this.phase === 'open' || this.phase === 'closed') return undefined
    return new AsgiError(
      'ERR_ASGI_INCOMPLETE_RESPONSE',
      `The app returned before it had answered the handshake: ${EXPECTED[this.phase]}.`,
    )
  }

  private deny(message: WebSocketDenialStart | WebSocketDenialBody): void {
    this.denial ??= new HttpState(handshakeScope(this.scope))
    this.denial.advance(asHttpMessage(message))
    this.phase = this.denial.phase === 'complete' ? 'closed' : 'denying'
  }

  private expect(phase: WebSocketPhase, type: string): void {
    if (this.phase !== phase) throw outOfOrder(type, EXPECTED[this.phase])
  }
}

export function asHttpMessage(message: WebSocketDenialStart | WebSocketDenialBody): HttpSendMessage {
  return message.type === 'websocket.http.response.start'
    ? { ...message, type: 'http.response.start', headers: legalDenial(checkHeaders(message.headers)) }
    : { ...message, type: 'http.response.body' }
}

/** Whether a message holds exactly one of `text` and `bytes`. */
export function checkData({ text, bytes }: Omit<WebSocketSendData, 'type'>): void {
  if (text == null ? isBytes(bytes) : typeof text === 'string' && bytes == null) return
  throw invalidMessage('A websocket message', 'either text (a string) or bytes (a Uint8Array)', bytes ?? text)
}

function checkAccept({ subprotocol, headers }: WebSocketAccept, scope: WebSocketScope): void {
  if (subprotocol != null && !scope.subprotocols.includes(subprotocol)) {
    throw invalidMessage('subprotocol', 'one that the client offered in scope.subprotocols', subprotocol)
  }
  const protocolHeader = getHeader(checkHeaders(headers), 'sec-websocket-protocol')
  if (protocolHeader !== undefined) {
    throw invalidMessage('The subprotocol', 'given as subprotocol, not as a header', protocolHeader)
  }
}

function checkClose({ code = 1000, reason }: WebSocketClose): void {
  const known = (code >= 1000 && code <= 1014 && code !== 1004) || (code >= 3000 && code <= 4999)
  if (!Number.isInteger(code) || !known) {
    throw invalidMessage('A close code', 'from 1000 to 1014 (not 1004) or from 3000 to 4999', code)
  }
  if (reason != null && (typeof reason !== 'string' || byteLength(reason) > MAX_REASON_BYTES)) {
    throw invalidMessage('A close reason', `text of at most ${MAX_REASON_BYTES} bytes`, reason)
  }
}
