/**
 * The direct path. Where only `serve` and code that leaves its messages alone stand before a wrapped Node app, the host
 * lends the app its own `req` and `res`, and a response that ends in one go is written to the connection as Node has
 * spelled it. Any other goes out as messages, as if nothing had been lent.
 *
 * `to/lent-response.ts` is the host's side, and `from/direct-path.ts` the app's.
 */
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Receive, Send } from '../../protocol/app.js'
import type { Body, HttpDisconnect } from '../../protocol/messages.js'
import type { ConnectionScope, Platform } from '../../protocol/scope.js'

export interface Borrower {
  /** The connection has closed. Node leaves `req` and `res` alone, for the borrower to wind up. */
  connectionClosed(message: HttpDisconnect): void
}

export interface Loan {
  /** The host's own server. */
  readonly server: Server
  readonly req: IncomingMessage
  readonly res: ServerResponse
  /** From here on, `req` and `res` are the borrower's. */
  take(borrower: Borrower): void
  /** Writes a whole response, and gives the wait for it to leave. Gives nothing if it must go as messages. */
  answer(head: string, chunked: boolean, body: readonly Body[]): Promise<void> | undefined
  /** `res` is over and the upload has ended, so the connection may go on to its next request. */
  release(): void
}

export interface Lender {
  /** Offers a loan, if `receive` and `send` are the host's own and have not been used. */
  offer(receive: Receive, send: Send): Loan | undefined
  /** Notes the response's status on `trace`, if `send` is the host's own, and returns whether it will. */
  noteStatus(send: Send, trace: { status?: number }): boolean
}

/** The `platform` of a request on a Node server. */
export class NodePlatform implements Platform {
  readonly [key: string]: unknown
  readonly name = 'node'
  req: IncomingMessage
  res: ServerResponse
  #lender: Lender | undefined = undefined

  constructor(req: IncomingMessage, res: ServerResponse) {
    this.req = req
    this.res = res
  }

  static lenderOf({ platform }: ConnectionScope): Lender | undefined {
    return platform instanceof NodePlatform ? platform.#lender : undefined
  }

  static setLender(platform: NodePlatform, lender: Lender): void {
    platform.#lender = lender
  }
}
