import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { deferred } from '../protocol/promises.js'
import type { LifespanScope } from '../protocol/scope.js'

// The command and the app that it loads may each have their own copy of this module.
const SITE = /* @__PURE__ */ Symbol.for('asgi-bridge.site')

/**
 * What a host that listens tells the programs inside it beyond lifespan, which starts before the host has an address
 * and ends before the host has gone.
 */
export class Site {
  readonly server: Server
  /** Whether the host is winding up, but still serves the requests that have reached it. */
  draining = false
  private readonly bound = deferred<AddressInfo | string>()
  private readonly gone = deferred()

  /** `state` is that of the host's lifespan. */
  constructor(server: Server, state: object) {
    this.server = server
    // Not enumerable, so that no copy of the state has it.
    for (const owner of [server, state]) Object.defineProperty(owner, SITE, { value: this })
  }

  /** The site of a lifespan's host, or of a server that is a host's own. */
  static of(owner: LifespanScope['state'] | object): Site | undefined {
    return (owner as { [SITE]?: Site } | undefined)?.[SITE]
  }

  /** Resolves with the address, before the first request. */
  get listening(): Promise<AddressInfo | string> {
    return this.bound.promise
  }

  /** Resolves after lifespan shutdown. */
  get closed(): Promise<void> {
    return this.gone.promise
  }

  listen(address: AddressInfo | string): void {
    // Requests on a unix socket take its path from here, also while the server closes.
    this.server.address = () => address
    this.bound.resolve(address)
  }

  close(): void {
    this.gone.resolve()
  }
}
