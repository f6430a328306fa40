import { IncomingMessage, type Server, ServerResponse } from 'node:http'
import { type Duplex, getDefaultHighWaterMark } from 'node:stream'
import { type Construct, constructorWith } from '../constructor-with.js'
import {
  type MessageTap,
  messageClassesOf,
  ON_NODE,
  setMessageClasses,
  tapRequest,
  tapResponse,
  uniqueHeadersOf,
} from '../internals.js'

/** Makes the `req` and `res` of one app. A server may have classes of its own, and Express has a prototype for each. */
export class MessageFactory {
  /** Whether the host's own `req` and `res` could pass for this app's, and the other way round. */
  readonly isOrdinary: boolean
  private readonly prototypes: [request: object, response: object]
  private readonly newRequest: Construct
  private readonly newResponse: Construct
  private readonly responseOptions: object
  private readonly uniqueHeaders: object | undefined

  constructor(server: Server) {
    const { request, response } = (server.listeners('request')[0] ?? {}) as Record<string, unknown>
    const [requestClass, responseClass] = messageClassesOf(server)
    this.prototypes = [
      request instanceof IncomingMessage ? request : requestClass.prototype,
      response instanceof ServerResponse ? response : responseClass.prototype,
    ]
    this.newRequest = constructorWith(requestClass, this.prototypes[0])
    this.newResponse = constructorWith(responseClass, this.prototypes[1])
    const { highWaterMark, rejectNonStandardBodyWrites, joinDuplicateHeaders } = server as object as Record<
      string,
      unknown
    >
    this.responseOptions = { highWaterMark, rejectNonStandardBodyWrites }
    this.uniqueHeaders = uniqueHeadersOf(server)
    this.isOrdinary =
      requestClass === IncomingMessage &&
      responseClass === ServerResponse &&
      !(rejectNonStandardBodyWrites || joinDuplicateHeaders || this.uniqueHeaders) &&
      ON_NODE &&
      highWaterMark === getDefaultHighWaterMark(false) &&
      onlyAdds(this.prototypes[0], IncomingMessage.prototype) &&
      onlyAdds(this.prototypes[1], ServerResponse.prototype)
  }

  /** A request with no body to feed and no response. */
  plainRequest(socket: Duplex): IncomingMessage {
    const req = this.newRequest(socket) as IncomingMessage
    // workerd's constructor takes no socket, and its `socket` has no setter.
    if (req.socket !== socket) {
      const property = { value: socket, writable: true, configurable: true }
      Object.defineProperties(req, { socket: property, connection: property })
    }
    return req
  }

  request(socket: Duplex, tap: MessageTap): IncomingMessage {
    const req = this.plainRequest(socket)
    tapRequest(req, tap)
    return req
  }

  /** `req` must have its method and version by now. */
  response(req: IncomingMessage, tap: MessageTap): ServerResponse {
    const res = this.newResponse(req, this.responseOptions) as ServerResponse
    // workerd's listeners would build a Response of their own, and reject its promise at `close`.
    if (res.listenerCount('_headersSent') > 0) res.removeAllListeners('close')
    tapResponse(res, req.socket, tap, false)
    if (this.uniqueHeaders) Object.assign(res, this.uniqueHeaders)
    return res
  }

  hasPrototypesOf(req: IncomingMessage, res: ServerResponse): boolean {
    return (
      Object.getPrototypeOf(req) === this.prototypes[0] && Object.getPrototypeOf(res) === this.prototypes[1]
    )
  }

  /** Has a host's server make its messages as this app's, and returns whether it will. */
  supply(host: Server): boolean {
    return setMessageClasses(host, asClass(this.newRequest), asClass(this.newResponse))
  }
}

/** Node calls these with `new`. */
function asClass(construct: Construct): Construct {
  return function Message(argument, options) {
    return construct(argument, options)
  }
}

/** The host uses its `req` and `res` for every app, so no prototype of theirs may replace a member of Node's. */
function onlyAdds(prototype: object, own: object): boolean {
  if (prototype === own) return true
  return (
    Reflect.ownKeys(prototype).every((key) => !(key in own)) &&
    onlyAdds(Object.getPrototypeOf(prototype), own)
  )
}
