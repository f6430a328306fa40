import type { Buffer } from 'node:buffer'
import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { WebSocket, WebSocketServer } from 'ws'
import { withLimits, wsLimits } from '../../../../protocol/limits.js'
import type { Header } from '../../../../protocol/scope.js'
import type { Handshake } from './exchange.js'
import { Heartbeat } from './heartbeat.js'
import { WEBSOCKET_LIMITS, type WebSocketOptions } from './options.js'

/** The handshake that `ws` is calling back about. Its hooks belong to the server, and all run synchronously. */
interface Turn {
  proceed?: (verified: boolean) => void
  subprotocol?: string
  headers?: Header[]
  opened?: WebSocket
}

/** Whether another `upgrade` listener has accepted or refused the websocket. */
export function isTaken(socket: Socket): boolean {
  return socket.listenerCount('data') > 0 || !socket.writable
}

/** Websocket handshakes, through `ws`, which loads with the first of them. */
export class Handshakes {
  readonly heartbeat: Heartbeat
  private readonly maxMessageBytes: number
  private server: Promise<WebSocketServer> | undefined = undefined
  private turn: Turn = {}

  constructor(options: WebSocketOptions) {
    const { maxMessageBytes, pingInterval, pingTimeout } = withLimits(WEBSOCKET_LIMITS, options)
    this.maxMessageBytes = maxMessageBytes
    this.heartbeat = new Heartbeat(pingInterval, pingTimeout)
  }

  /** Checks a handshake and leaves it open. Gives nothing for an invalid one, which is answered here, or a taken one. */
  async begin(req: IncomingMessage, socket: Socket, head: Buffer): Promise<Handshake | undefined> {
    this.server ??= this.load()
    const server = await this.server
    if (isTaken(socket)) return undefined
    const { proceed } = this.take({}, () => server.handleUpgrade(req, socket, head, this.onOpen))
    if (!proceed) return undefined
    return (subprotocol, headers) => {
      // `ws` writes the head as text, but header values are byte strings.
      socket.setDefaultEncoding('latin1')
      const { opened } = this.take({ subprotocol, headers }, () => proceed(true))
      socket.setDefaultEncoding('utf8')
      return opened
    }
  }

  private readonly onOpen = (ws: WebSocket): void => {
    this.turn.opened = ws
  }

  private take(turn: Turn, step: () => void): Turn {
    this.turn = turn
    step()
    this.turn = {}
    return turn
  }

  private async load(): Promise<WebSocketServer> {
    const { WebSocketServer } = await import('ws')
    return new WebSocketServer({
      noServer: true,
      clientTracking: false,
      autoPong: false,
      ...wsLimits(this.maxMessageBytes),
      verifyClient: (_info: unknown, proceed: Turn['proceed']) => {
        this.turn.proceed = proceed
      },
      handleProtocols: () => this.turn.subprotocol ?? false,
    }).on('headers', (lines) => {
      for (const [name, value] of this.turn.headers ?? []) lines.push(`${name}: ${value}`)
    })
  }
}
