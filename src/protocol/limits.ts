import { invalidOption } from './errors.js'

/** The longest delay that a timer takes. A longer one overflows and fires at once. */
export const MAX_DELAY = 2 ** 31 - 1

/** A timer's delay for a time limit, of which 0 means none. */
export function toDelay(milliseconds: number): number {
  return Math.min(milliseconds || MAX_DELAY, MAX_DELAY)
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
