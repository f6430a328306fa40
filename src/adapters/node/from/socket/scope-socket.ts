import type { Buffer } from 'node:buffer'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { clearTimeout, setImmediate, setTimeout } from 'node:timers'
import type { TLSSocket } from 'node:tls'
import { MAX_DELAY } from '../../../../protocol/limits.js'
import { type ConnectionScope, isSecure } from '../../../../protocol/scope.js'
import type { WriteCallback } from '../../internals.js'
import { SocketLike } from './net-socket-shape.js'

/** Is told of each socket that a wrapped server is given, and of the end of its request or websocket. */
export interface SocketWatcher {
  opened(socket: BridgedSocket): void
  closed(socket: BridgedSocket): void
}

const TLS_FIELDS = ['alpnProtocol', 'authorizationError', 'authorized', 'servername'] as const
const TLS_METHODS = [
  'exportKeyingMaterial',
  'getCertificate',
  'getEphemeralKeyInfo',
  'getFinished',
  'getPeerFinished',
  'getPeerX509Certificate',
  'getSession',
  'getSharedSigalgs',
  'getTLSTicket',
  'getX509Certificate',
  'isSessionReused',
] as const

const familyOf = (address: string | undefined): string | undefined =>
  address && (address.includes(':') ? 'IPv6' : 'IPv4')

export function addressInfo(address: string, port: number): AddressInfo {
  return { address, family: familyOf(address) as string, port }
}

/** The connection itself, if TLS ends in this process. */
function tlsConnection({ platform }: ConnectionScope): TLSSocket | undefined {
  const own = platform as { req?: { socket?: TLSSocket }; socket?: TLSSocket } | undefined
  const connection = own?.socket ?? own?.req?.socket
  return connection?.encrypted ? connection : undefined
}

/** What a wrapped app sees as `req.socket`: the addresses and methods of a `net.Socket`, taken from the scope. */
export abstract class BridgedSocket extends SocketLike {
  readonly server: Server | undefined
  readonly encrypted: true | undefined
  remoteAddress: string | undefined
  remotePort: number | undefined
  timeout: number | undefined = undefined
  bytesRead = 0
  bytesWritten = 0
  readonly #local: ConnectionScope['server']
  readonly #tls: TLSSocket | undefined
  #timer: NodeJS.Timeout | undefined = undefined

  // As on Node's server, a connection without TLS has none of these.
  static {
    for (const name of [...TLS_FIELDS, ...TLS_METHODS]) {
      Object.defineProperty(BridgedSocket.prototype, name, {
        configurable: true,
        get(this: BridgedSocket) {
          const tls = #tls in this ? this.#tls : undefined
          const member: unknown = tls && Reflect.get(tls, name)
          return typeof member === 'function' ? member.bind(tls) : member
        },
      })
    }
  }

  constructor(scope: ConnectionScope, server: Server | undefined) {
    super({
      emitClose: false,
      highWaterMark: (server as { highWaterMark?: number } | undefined)?.highWaterMark,
    })
    this.#local = scope.server
    this.#tls = tlsConnection(scope)
    this.server = server
    this.encrypted = isSecure(scope) || undefined
    this.remoteAddress = scope.client?.[0]
    this.remotePort = scope.client?.[1]
  }

  get remoteFamily(): string | undefined {
    return familyOf(this.remoteAddress)
  }

  get localAddress(): string | undefined {
    return this.localPort === undefined ? undefined : this.#local?.[0]
  }

  get localPort(): number | undefined {
    return this.#local?.[1] ?? undefined
  }

  get localFamily(): string | undefined {
    return familyOf(this.localAddress)
  }

  get connecting(): boolean {
    return false
  }

  get pending(): boolean {
    return this.destroyed
  }

  get bufferSize(): number {
    return this.writableLength
  }

  get readyState(): string {
    return this.writable ? 'open' : 'closed'
  }

  getPeerCertificate(detailed?: boolean): object {
    return this.#tls?.getPeerCertificate(detailed) ?? {}
  }

  getCipher(): object | undefined {
    return this.#tls?.getCipher()
  }

  getProtocol(): string | null {
    return this.#tls?.getProtocol() ?? null
  }

  address(): Partial<AddressInfo> {
    const { localAddress: address, localFamily: family, localPort: port } = this
    return address === undefined ? {} : { address, family, port }
  }

  setTimeout(milliseconds: number, callback?: () => void): this {
    if (this.destroyed) return this
    this.timeout = milliseconds
    clearTimeout(this.#timer)
    this.#timer = undefined
    if (milliseconds > 0) {
      this.#timer = setTimeout(() => this.emit('timeout'), Math.min(milliseconds, MAX_DELAY)).unref()
      if (callback) this.once('timeout', callback)
    } else if (callback) this.off('timeout', callback)
    return this
  }

  /** Counts traffic, which puts off the timeout. */
  touch(read: number, written: number): void {
    this.bytesRead += read
    this.bytesWritten += written
    this.#timer?.refresh()
  }

  // The host owns the real connection's settings.
  setNoDelay(): this {
    return this
  }

  setKeepAlive(): this {
    return this
  }

  ref(): this {
    return this
  }

  unref(): this {
    return this
  }

  destroySoon(): void {
    this.end(() => this.destroy())
  }

  resetAndDestroy(): this {
    return this.destroy()
  }

  abstract override _write(chunk: Buffer, encoding: BufferEncoding, callback: WriteCallback): void

  override _read(): void {}

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    callback(error)
    // A real socket closes in a later phase of the loop, so `req` and `res` have said their part by then.
    setImmediate(() => this.emit('close', error !== null))
  }
}
