import type { App, RoutedWebSocketApp } from '../protocol/app.js'
import { HttpError, invalidOption } from '../protocol/errors.js'
import { checkOptions } from '../protocol/options.js'
import { DONE } from '../protocol/promises.js'
import { respond } from '../protocol/respond.js'
import type { PathParams } from '../protocol/scope.js'
import { ConsumerSocket } from './consumer-socket.js'
import { type Origins, originCheck } from './origins.js'

export interface ConsumerOptions {
  /** The pages that may connect: `'same-origin'` or a list of origins. Others get a 403. Default: any. */
  origins?: Origins
}

const UPGRADE_REQUIRED = { headers: [['upgrade', 'websocket']] }

/**
 * An app that calls `handler` for each websocket. When it returns the websocket closes with 1000, or is refused with
 * 403 if it was never accepted. When it throws the code is 1011, but an `HttpError` before `accept` is a denial.
 */
export function consumer<Params = PathParams>(
  handler: (socket: ConsumerSocket<Params>) => unknown,
  options: ConsumerOptions = {},
): RoutedWebSocketApp<Params> {
  if (typeof handler !== 'function')
    throw invalidOption("consumer()'s handler", 'an async (socket) function', handler)
  checkOptions('consumer', options, { origins: 'checked' })
  const allows = originCheck(options.origins)

  const run = async (socket: ConsumerSocket<Params>): Promise<void> => {
    try {
      await handler(socket)
    } catch (error) {
      if (error instanceof HttpError && ConsumerSocket.isConnecting(socket)) {
        return socket.deny(error, { fallback: 'close' })
      }
      // The host answers any other error, with 1011 or a 500, and reports it.
      ConsumerSocket.abandon(socket)
      throw error
    }
    return socket.close()
  }

  const app: App = (scope, receive, send) => {
    if (scope.type === 'lifespan') return DONE
    if (scope.type === 'http') return respond(scope, send, 426, UPGRADE_REQUIRED)
    return allows(scope) ? run(new ConsumerSocket(scope, receive, send)) : respond(scope, send, 403)
  }
  return app as RoutedWebSocketApp<Params>
}
