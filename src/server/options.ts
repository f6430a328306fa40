import type { TlsOptions } from 'node:tls'
import { WEBSOCKET_OPTIONS, type WebSocketOptions } from '../adapters/node/to/websocket/options.js'
import { HOST_OPTIONS, type HostOptions } from '../host/host.js'
import type { List } from '../middleware/proxy-trust.js'
import type { OptionTypes } from '../protocol/options.js'

export const ADDRESS_DEFAULTS = { host: '127.0.0.1', port: 8000, udsMode: 0o666 }

export const SERVER_LIMITS = {
  maxHeaderBytes: 16 * 1024,
  headersTimeout: 60_000,
  maxBodyBytes: 0,
  maxConcurrency: 0,
  // Above the 60 s of nginx and of most load balancers, so that they close first.
  keepAliveTimeout: 65_000,
  idleGrace: 250,
}

export type ServerLimits = typeof SERVER_LIMITS

export interface AddressOptions {
  /** Default `127.0.0.1`. */
  host?: string
  /** Default 8000; 0 takes a free one. */
  port?: number
  /** The path of a unix socket, in place of `host` and `port`. A stale socket file is replaced. */
  uds?: string
  /** The permissions of the unix socket. Default `0o666`: every local user, as with a port on loopback. */
  udsMode?: number
  /** The group of the unix socket, by name or number. Default: that of the process. */
  udsGroup?: string | number
  /** An inherited socket that is already bound, in place of `host` and `port`. */
  fd?: number
}

export interface ServeOptions extends AddressOptions, HostOptions, WebSocketOptions {
  /** The proxies to believe, as for `proxyHeaders`. By default no forwarded header is read or removed. */
  trustedProxies?: List
  /** How many proxies stand in front. Default: as many as have a trusted address. */
  trustedProxyCount?: number
  /** The headers that the proxies set. Default `X-Forwarded-For` and `X-Forwarded-Proto`. */
  trustedProxyHeaders?: List
  /** Serves HTTPS: `{cert, key}` as PEM, and any other option of `tls.createServer`. */
  tls?: TlsOptions
  /** Serves HTTP/2 beside HTTP/1.1: by ALPN with `tls`, and by prior knowledge without. Default `false`. */
  http2?: boolean
  /** The largest request head; a larger one gets 431. Default 16 KiB; 0 sets no limit. */
  maxHeaderBytes?: number
  /** Milliseconds for a request head to arrive, after which it gets 408. Default 60000; 0 waits for ever. */
  headersTimeout?: number
  /** The largest request body; a larger one gets 413. Default 0, no limit. */
  maxBodyBytes?: number
  /** How many requests the app handles at once; more get 503. Default 0, no limit. */
  maxConcurrency?: number
  /** Milliseconds that an idle connection stays open. Default 65000; 0 keeps it for ever. */
  keepAliveTimeout?: number
  /** Milliseconds that `close()` leaves idle connections open, as a request may be on its way. Default 250. */
  idleGrace?: number
}

export const SERVE_OPTIONS: OptionTypes<ServeOptions> = {
  ...HOST_OPTIONS,
  ...WEBSOCKET_OPTIONS,
  host: 'checked',
  port: 'checked',
  uds: 'checked',
  udsMode: 'checked',
  udsGroup: ['string', 'number'],
  fd: 'checked',
  trustedProxies: 'checked',
  trustedProxyCount: 'checked',
  trustedProxyHeaders: 'checked',
  tls: ['object', 'boolean'],
  http2: 'boolean',
  maxHeaderBytes: 'checked',
  headersTimeout: 'checked',
  maxBodyBytes: 'checked',
  maxConcurrency: 'checked',
  keepAliveTimeout: 'checked',
  idleGrace: 'checked',
}
