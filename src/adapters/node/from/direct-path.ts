/** The app's side of the direct path, which `../loan.ts` describes. */
import { IncomingMessage, type Server } from 'node:http'
import type { Duplex } from 'node:stream'
import type { Receive, Send } from '../../../protocol/app.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { type MessageTap, tapRequest, tapResponse } from '../internals.js'
import { type Borrower, type Loan, NodePlatform } from '../loan.js'
import type { MessageFactory } from './message-factory.js'
import { amendRequest } from './req-fields.js'

// How many requests in a row another app needs to take the prototypes from one that has been busy.
const MAX_LEAD = 32

/** For each host, how far the app whose prototypes it uses is ahead of the others. */
const leads = /* @__PURE__ */ new WeakMap<Server, { lead: number }>()

/**
 * Borrows the host's `req` and `res`, if the app cannot tell. Node makes them before it knows whose they are, so they get
 * the prototypes of the busiest app, and the others' requests go as messages.
 */
export function borrow(
  scope: HttpScope,
  receive: Receive,
  send: Send,
  factory: MessageFactory,
): Loan | undefined {
  const loan = factory.isOrdinary ? NodePlatform.lenderOf(scope)?.offer(receive, send) : undefined
  if (!loan || loan.req.method !== scope.method || loan.req.httpVersion !== scope.http_version)
    return undefined
  let host = leads.get(loan.server)
  if (!host) {
    host = { lead: 0 }
    leads.set(loan.server, host)
  }
  if (factory.hasPrototypesOf(loan.req, loan.res)) {
    if (host.lead < MAX_LEAD) host.lead++
    return loan
  }
  if (host.lead > 0) {
    host.lead--
    return undefined
  }
  // Express would give plain objects its prototypes itself, but at a cost that is worth paying only once.
  return factory.supply(loan.server) && Object.getPrototypeOf(loan.req) === IncomingMessage.prototype
    ? loan
    : undefined
}

/** Makes the lent pair look and behave like one that was built from the scope. */
export function takeOver(loan: Loan, scope: HttpScope, socket: Duplex, call: Borrower & MessageTap): void {
  loan.take(call)
  amendRequest(loan.req, scope, socket)
  tapRequest(loan.req, call)
  tapResponse(loan.res, socket, call, true)
}
