import { scopeFromEnviron } from '../../../environ/scope-from-environ.js'
import { belowRoot } from '../../../environ/target.js'
import type { Host } from '../../../host/host.js'
import type { WsgiCallable } from '../types.js'
import { WsgiExchange } from './http-exchange.js'

/** A callable that runs the host's app on this thread. The app is called when the body is first iterated. */
export function asyncCallable(host: Host): WsgiCallable<AsyncIterableIterator<Uint8Array>> {
  const call = (
    ...[environ, startResponse]: Parameters<WsgiCallable<unknown>>
  ): AsyncIterableIterator<Uint8Array> & { close(): void } => {
    const scope = belowRoot(scopeFromEnviron(environ), host.root)
    scope.platform = { name: 'wsgi', environ }
    const exchange = new WsgiExchange(scope, environ)
    let closed = false
    const close = (): void => {
      closed = true
      exchange.release()
    }
    const pieces = (async function* () {
      if (closed) return
      host.run(exchange)
      try {
        yield* exchange.pieces(startResponse)
      } finally {
        close()
      }
    })()
    return {
      [Symbol.asyncIterator]() {
        return this
      },
      next: () => pieces.next(),
      // A generator's own `return` would wait behind a `next` that a silent app never settles.
      return() {
        close()
        return pieces.return()
      },
      close,
    }
  }
  return Object.assign(call, { close: () => host.close() })
}
