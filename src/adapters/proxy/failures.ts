import { AsgiError, codeOf } from '../../protocol/errors.js'
import type { Target } from './target.js'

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
