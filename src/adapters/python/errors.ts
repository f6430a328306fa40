import type { Buffer } from 'node:buffer'
import { AsgiError, type ErrorCode, show } from '../../protocol/errors.js'

const UNPRINTABLE = /[^\t\n\x20-\x7e\xa0-\u2027\u202a-\uffff]/g

/** Python's text may repeat a client's, so its control characters are escaped and none of it starts a line. */
export function indented(text: string): string {
  return text
    .trimEnd()
    .replace(UNPRINTABLE, (character) => show(character).slice(1, -1))
    .replaceAll('\n', '\n    ')
}

/** The exception in a `done` frame. The message holds the traceback, so that any log shows it. */
export function reportedError(code: ErrorCode, payload: Buffer, heading = ''): AsgiError {
  const { message, traceback } = JSON.parse(payload.toString()) as { message: string; traceback: string }
  const error = new AsgiError(code, heading + indented(`${message}\n${traceback}`))
  // Not enumerable, or `console.error` would print it twice.
  return Object.defineProperty(error, 'traceback', { value: traceback })
}
