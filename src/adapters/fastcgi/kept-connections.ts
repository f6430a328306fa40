import { AsgiError, codeOf, show } from '../../protocol/errors.js'
import { toDelay } from '../../protocol/limits.js'
import { checkOptions, ignoreOption } from '../../protocol/options.js'
import { Lender } from '../gateway/lender.js'
import type { Launch, Responder } from '../gateway/responder.js'
import type { Address, Connection } from './connection.js'
import { FastCgiRequest } from './request.js'

export interface KeepAliveOptions {
  /** The most connections to the server, busy or idle. Each holds one of php-fpm's workers. Default 4. */
  connections?: number
  /** Milliseconds for which an idle connection stays open, and the age at which a busy one is renewed. Default 500; 0 is no limit. */
  idleTimeout?: number
  /** Requests that wait for a connection, before a 503. Default 1024. */
  maxWaiting?: number
}

type Limits = Required<KeepAliveOptions>

/** The right to one connection, and the connection while it is kept. */
interface Slot {
  connection: Connection | undefined
  busy: boolean
  /** When `connection` is too old for another request. */
  expiry: number
  idleTimer: NodeJS.Timeout | undefined
}

const DEFAULTS: Limits = { connections: 4, idleTimeout: 500, maxWaiting: 1024 }
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

/** The limits that a `keepAlive` option asks for, if it asks for kept connections. */
export function keepAliveLimits(option: boolean | KeepAliveOptions | undefined): Limits | undefined {
  if (option === true) return DEFAULTS
  if (!option || typeof option !== 'object') return undefined
  const named = (values: object): object =>
    Object.fromEntries(Object.entries(values).map(([name, value]) => [`keepAlive.${name}`, value]))
  checkOptions(
    'fromFastCgi',
    named(option),
    named({ connections: 'checked', idleTimeout: 'checked', maxWaiting: 'checked' }),
  )
  const limit = (name: keyof Limits, least: number): number => {
    const value = option[name] ?? DEFAULTS[name]
    if (typeof value === 'number' && value >= least) return value
    ignoreOption(
      'fromFastCgi',
      `keepAlive.${name}`,
      `it must be a number, ${least} or more, but is ${show(value)}`,
    )
    return DEFAULTS[name]
  }
  return {
    connections: Math.floor(limit('connections', 1)),
    idleTimeout: limit('idleTimeout', 0),
    maxWaiting: limit('maxWaiting', 0),
  }
}

/**
 * A bounded number of connections that stay open between requests.
 *
 * A worker that is recycled or reloaded closes its connection without notice, and FastCGI does not tell that from a
 * script that ran and crashed. So only a request that is safe to repeat (RFC 9110, 9.2.1) travels on a kept connection.
 * Any other gets a new one, in place of a kept one, so that a worker is free to take it.
 */
export class KeptConnections {
  private readonly address: Address
  private readonly lifetime: number
  private readonly slots: Slot[] = []
  private readonly lender: Lender<Slot>

  constructor(address: Address, { connections, idleTimeout, maxWaiting }: Limits) {
    this.address = address
    this.lifetime = toDelay(idleTimeout)
    const create = (): Slot => {
      const slot = { connection: undefined, busy: false, expiry: 0, idleTimer: undefined }
      this.slots.push(slot)
      return slot
    }
    this.lender = new Lender({
      size: connections,
      create,
      maxWaiting,
      busy: () => this.busy('no more may wait'),
    })
  }

  async start(launch: Launch): Promise<Responder> {
    let slot: Slot
    try {
      slot = await this.lender.acquire(launch.onCancel)
    } catch (reason) {
      throw codeOf(reason) === 'ERR_ASGI_UPSTREAM_TIMEOUT'
        ? this.busy('none came free within the timeout')
        : reason
    }
    const keep = !launch.hasBody && SAFE_METHODS.has(launch.variables.REQUEST_METHOD ?? '')
    // A worker takes no new connection while it has one, so without an age limit other clients of the server could starve.
    if (!(keep && slot.connection?.open && Date.now() < slot.expiry)) empty(slot)
    slot.busy = true
    const release = (connection: Connection | undefined): void => this.release(slot, connection)
    try {
      return new FastCgiRequest(this.address, launch, { reused: slot.connection, keep, release })
    } catch (error) {
      release(undefined)
      throw error
    }
  }

  closeIdle(): void {
    for (const slot of this.slots) if (!slot.busy) empty(slot)
  }

  private release(slot: Slot, connection: Connection | undefined): void {
    slot.busy = false
    if (connection && connection === slot.connection) slot.idleTimer?.refresh()
    else {
      empty(slot)
      if (connection) this.fill(slot, connection)
    }
    this.lender.release(slot, connection === undefined)
  }

  private fill(slot: Slot, connection: Connection): void {
    slot.connection = connection
    slot.expiry = Date.now() + this.lifetime
    slot.idleTimer = setTimeout(() => slot.busy || empty(slot), this.lifetime).unref()
  }

  private busy(why: string): AsgiError {
    return new AsgiError(
      'ERR_ASGI_CGI_BUSY',
      `All ${this.lender.lent} connections to the FastCGI server at ${show(this.address.text)} are busy, ` +
        `${this.lender.waiting} other requests are waiting, and ${why}. Raise keepAlive.connections or keepAlive.maxWaiting.`,
    )
  }
}

function empty(slot: Slot): void {
  clearTimeout(slot.idleTimer)
  slot.connection?.close()
  slot.connection = undefined
  slot.idleTimer = undefined
}
