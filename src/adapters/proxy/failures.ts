import { AsgiError, codeOf } from '../../protocol/errors.js'
import type { Target } from './target.js'

// The option behind each error of Node's and of `ws`.
const LIMITS: Record<string, string> = {
  HPE_HEADER_OVERFLOW: 'maxHeaderBytes',
  WS_ERR_UNSUPPORTED_MESSAGE_LENGTH: 'maxMessageBytes',
  WS_ERR_TOO_MANY_BUFFERED_PARTS: 'maxMessageBytes',
}

export function upstreamFailed(target: Target, problem: string, cause?: unknown): AsgiError {
  // A name with several addresses fails with an error that has a code and no message.
  const detail = cause instanceof Error ? ` (${cause.message || codeOf(cause)})` : ''
  const limit = LIMITS[codeOf(cause) ?? '']
  const advice = limit ? ` Raise ${limit} of fromProxy if it needs more.` : ''
  const message = `The upstream ${target.name} ${problem}${detail}.${advice}`
  return new AsgiError('ERR_ASGI_UPSTREAM', message, { cause })
}

/** Whether the host has refused to send a head. */
export function isBadHead(error: unknown): boolean {
  return codeOf(error) === 'ERR_ASGI_INVALID_HEADER' || codeOf(error) === 'ERR_ASGI_INVALID_MESSAGE'
}

export function upstreamSilent(target: Target, timeout: number): AsgiError {
  return new AsgiError(
    'ERR_ASGI_UPSTREAM_TIMEOUT',
    `The upstream ${target.name} was silent for ${timeout} ms. Raise timeout if it needs longer.`,
  )
}
