import type { Send } from '../../protocol/app.js'
import { AsgiError, codeOf } from '../../protocol/errors.js'
import { ignore } from '../../protocol/promises.js'
import { respond } from '../../protocol/respond.js'
import type { ConnectionScope } from '../../protocol/scope.js'
import type { Target } from './target.js'

const STATUSES: Record<string, number> = { ERR_ASGI_UPSTREAM: 502, ERR_ASGI_UPSTREAM_TIMEOUT: 504 }

export function upstreamFailed(target: Target, problem: string, cause?: unknown): AsgiError {
  // A name with several addresses fails with an error that has a code and no message.
  const detail = cause instanceof Error ? ` (${cause.message || codeOf(cause)})` : ''
  return new AsgiError('ERR_ASGI_UPSTREAM', `The upstream ${target.name} ${problem}${detail}.`, { cause })
}

export function upstreamSilent(target: Target, timeout: number): AsgiError {
  return new AsgiError(
    'ERR_ASGI_UPSTREAM_TIMEOUT',
    `The upstream ${target.name} was silent for ${timeout} ms. Raise timeout if it needs longer.`,
  )
}

/** Answers 502 or 504 if the error is the upstream's. */
export async function answerFailure(scope: ConnectionScope, send: Send, error: unknown): Promise<void> {
  const status = STATUSES[codeOf(error) ?? '']
  if (status) await respond(scope, send, status).catch(ignore)
}
