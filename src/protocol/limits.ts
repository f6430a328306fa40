import { invalidOption } from './errors.js'

/** The longest delay that a timer takes. A longer one overflows and fires at once. */
export const MAX_DELAY = 2 ** 31 - 1

/** A timer's delay for a time limit, of which 0 means none. */
export function toDelay(milliseconds: number): number {
  return Math.min(milliseconds || MAX_DELAY, MAX_DELAY)
}

/**
 * The limits of `ws` for messages of up to so many bytes, of which 0 means any. It also counts the fragments of a message
 * and the reads of a frame, as each costs memory beyond its bytes. Its defaults for those suit 16 MiB, and grow from there.
 */
export function wsLimits(
  maxMessageBytes: number,
): Record<'maxPayload' | 'maxFragments' | 'maxBufferedChunks', number> {
  // `ws` keeps each limit in 32 bits.
  const maxPayload = maxMessageBytes < 2 ** 31 ? maxMessageBytes : 0
  const scale = maxPayload && Math.max(maxPayload, 2 ** 24)
  return { maxPayload, maxFragments: scale >> 10, maxBufferedChunks: scale >> 6 }
}

/** Fills in the defaults of numeric options, and refuses values that are no number, or negative. */
export function withLimits<Limits extends Record<string, number>>(
  defaults: Limits,
  options: { [Name in keyof Limits]?: number },
): Limits {
  const entries = Object.entries(defaults).map(([name, fallback]) => {
    const value = options[name] ?? fallback
    if (typeof value !== 'number' || !(value >= 0)) throw invalidOption(name, 'a number, zero or more', value)
    return [name, value]
  })
  return Object.fromEntries(entries)
}
