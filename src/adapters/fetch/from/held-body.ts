// How a runtime holds the body of a Response, which decides how its server sends it.
import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { hasBody } from '../../../protocol/headers.js'
import type { HttpScope } from '../../../protocol/scope.js'
import { type Held, heldByBun, heldByDeno, heldByWorkerd } from './runtime-internals.js'

export function howHeld(response: Response): Held {
  if (RUNTIME === 'node' || !(response instanceof Response) || response.bodyUsed) return undefined
  if (RUNTIME === 'bun') return heldByBun(response)
  return RUNTIME === 'deno' ? heldByDeno(response) : heldByWorkerd(response)
}

/**
 * Whether the runtime should send this Response itself. A body that takes time goes as messages, so that shutdown waits
 * for it and its failure is reported.
 */
export function isForRuntime(response: Response, held: Held, scope: HttpScope): boolean {
  if (scope.platform?.name !== RUNTIME || !(response instanceof Response)) return false
  if (response.bodyUsed || response.status < 200) return false
  const { headers } = response
  const head = scope.method === 'HEAD'
  if (RUNTIME === 'workerd') {
    // It passes on a fetched body as it came only if nobody has read it, and else compresses it again.
    const relayed = headers.has('content-encoding') && (response.url !== '' || headers.has('content-length'))
    return head || held === 'memory' || (relayed && !hasBody(scope.headers) && !response.body?.locked)
  }
  // The header may not describe the bytes.
  if (headers.has('content-encoding')) return false
  // Deno would send a body for HEAD, or one of the wrong length, and the client would reset the stream.
  if (RUNTIME === 'deno' && scope.http_version === '2' && (head || headers.has('content-length')))
    return false
  // Bun labels a body, and serves ranges of a file, only as it sends them.
  return head || held === 'memory' || held === 'file'
}
