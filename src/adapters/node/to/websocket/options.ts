import type { OptionTypes } from '../../../../protocol/options.js'

export const WEBSOCKET_LIMITS = {
  maxMessageBytes: 16 * 1024 * 1024,
  pingInterval: 20_000,
  pingTimeout: 20_000,
}

export interface WebSocketOptions {
  /** The largest websocket message; a larger one closes with 1009. Default 16 MiB; 0 sets no limit. */
  maxMessageBytes?: number
  /** Milliseconds between pings. Default 20000; 0 sends none. */
  pingInterval?: number
  /** Milliseconds that a client has to answer a ping before it is dropped. Default 20000; 0 waits for ever. */
  pingTimeout?: number
}

export const WEBSOCKET_OPTIONS: OptionTypes<WebSocketOptions> = {
  maxMessageBytes: 'checked',
  pingInterval: 'checked',
  pingTimeout: 'checked',
}
