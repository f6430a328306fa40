import { match, parse } from 'path-to-regexp'
import { decodePath } from '../environ/encoding.js'
import { AsgiError, show } from '../protocol/errors.js'
import type { PathParams } from '../protocol/scope.js'

export interface PatternMatch {
  /** The part of the subject that matched. */
  matched: string
  params: PathParams | undefined
}

export interface Pattern {
  /** The first segment of every path that can match, if the pattern fixes it. */
  head: string | undefined
  match(subject: string): PatternMatch | undefined
}

const escapePercent = (text: string): string => text.replaceAll('%', '%25')

/**
 * What patterns are matched against: each segment of a raw path decoded once, with only `%` and `/` escaped again,
 * so that an encoded slash is no separator.
 */
export function toSubject(raw: string): string {
  if (!raw.includes('%')) return decodePath(raw)
  return raw
    .split('/')
    .map((segment) => escapePercent(decodePath(segment)).replaceAll('/', '%2F'))
    .join('/')
}

/** The text behind a part of a subject. */
export function fromSubject(part: string): string {
  return part.includes('%') ? part.replaceAll('%2F', '/').replaceAll('%25', '%') : part
}

export function firstSegment(subject: string): string {
  const end = subject.indexOf('/', 1)
  return end < 0 ? subject : subject.slice(0, end)
}

/** Compiles an Express 5 pattern. A `prefix` may be followed by more segments; a `whole` path by one slash. */
export function compilePattern(source: string, extent: 'whole' | 'prefix'): Pattern {
  try {
    const data = parse(source, { encodePath: escapePercent })
    const [first, ...others] = data.tokens
    const text = first?.type === 'text' ? first.value : ''
    if (others.length === 0 && (first === undefined || text)) return literal(text, extent)
    const whole = extent === 'whole'
    const matcher = match<PathParams>(data, {
      sensitive: true,
      end: whole,
      trailing: whole,
      decode: fromSubject,
    })
    return {
      head: text.indexOf('/', 1) > 0 ? firstSegment(text) : undefined,
      match(subject) {
        const found = matcher(subject || '/')
        return found ? { matched: found.path, params: found.params } : undefined
      },
    }
  } catch (cause) {
    throw new AsgiError(
      'ERR_ASGI_INVALID_PATTERN',
      `${show(source)} is no Express 5 pattern. Name each parameter (/:id, /*rest), put optional parts in braces, ` +
        `and escape other signs with a backslash. ${(cause as Error).message}`,
      { cause },
    )
  }
}

function literal(text: string, extent: 'whole' | 'prefix'): Pattern {
  const found: PatternMatch = { matched: text, params: undefined }
  const withSlash = `${text}/`
  return {
    head: text ? firstSegment(text) : undefined,
    match(subject) {
      if (subject === text) return found
      // The root mount takes every target, `OPTIONS *` too.
      const matches =
        extent === 'whole' ? subject === withSlash : text === '' || subject.startsWith(withSlash)
      return matches ? found : undefined
    },
  }
}
