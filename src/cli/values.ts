import { isIPv6 } from 'node:net'
import { decodePath, encodeEnviron } from '../environ/encoding.js'
import { parseRoot } from '../environ/target.js'
import { show } from '../protocol/errors.js'
import { nearest } from '../protocol/options.js'
import { UNEXPANDED } from './env-value.js'

/** How the text of a flag or a variable becomes a value. */
export interface ValueKind<T> {
  /** What stands for the value in the help. A switch has none. */
  placeholder?: string
  expected: string
  /** Gives `undefined` for text that it cannot take. */
  parse(text: string): T | undefined
  /** The likely cause, for text that `parse` cannot take. */
  advise?(text: string): string | undefined
  /** Why text that `parse` takes may not be what was meant. */
  doubt?(text: string): string | undefined
  /** The text for a default. */
  format?(value: T): string
}

export function text(placeholder: string): ValueKind<string> {
  return { placeholder, expected: 'given a value', parse: (value) => value || undefined }
}

export function integer(min: number, max = Number.POSITIVE_INFINITY): ValueKind<number> {
  return {
    placeholder: 'n',
    expected: `a whole number${Number.isFinite(max) ? ` from ${min} to ${max}` : `, ${min} or more`}`,
    parse: (value) => (/^\d+$/.test(value) && +value >= min && +value <= max ? +value : undefined),
  }
}

export function oneOf<Choice extends string>(choices: readonly Choice[]): ValueKind<Choice> {
  return {
    placeholder: 'name',
    expected: `one of ${choices.join(', ')}`,
    parse: (value) => choices.find((choice) => choice === value.toLowerCase()),
    advise(value) {
      const near = nearest(value, choices)
      return near && `Did you mean ${show(near)}?`
    },
  }
}

export const SWITCH: ValueKind<boolean> = {
  expected: 'true or false',
  parse: (value) =>
    /^(?:1|true|yes|on)$/i.test(value) ? true : /^(?:0|false|no|off)$/i.test(value) ? false : undefined,
}

export const PORT: ValueKind<number> = {
  ...integer(0, 65535),
  advise(value) {
    if (/^[\w.[\]:/-]*:\d+\/?$/.test(value)) return 'Give only the number here, and an address with --host.'
    return /^(?:\.?\/|unix:)|\.sock$/.test(value) ? 'Give a unix socket with --uds.' : undefined
  },
}

/** nginx and gunicorn write `unix:` before the path. */
export const SOCKET: ValueKind<string> = {
  ...text('path'),
  parse: (value) => value.replace(/^unix:(?:\/\/(?=\/))?/, '') || undefined,
  doubt: (value) =>
    /^[^/\\]*:\d+$/.test(value)
      ? 'is taken for the name of a file. For an address, use --host and --port'
      : undefined,
}

export const HOST: ValueKind<string> = {
  placeholder: 'host',
  expected: 'an address or a name, such as 127.0.0.1',
  parse: (value) => (value && !hostAdvice(value) ? value : undefined),
  advise: hostAdvice,
}

function hostAdvice(value: string): string | undefined {
  if (isIPv6(value.replace(/^\[(.*)\]$/, '$1'))) return undefined
  if (/^(?:\.?\/|unix:)/.test(value)) return 'Give a unix socket with --uds.'
  const [, scheme, host, port] = /^(\w+:\/\/)?(.*?)(?::(\d+))?\/?$/s.exec(value) ?? []
  if (port) return `Give the port by itself: ${host ? `--host ${host} ` : ''}--port ${port}.`
  if (scheme) return `Leave out the scheme: --host ${host}.`
  // The resolver reads a lone number as an address, and 0 as all of them.
  if (/^[1-9]\d{0,4}$/.test(value)) return `For a port, write --port ${value}.`
  return /[*,\s/]/.test(value) ? 'Give one address; 0.0.0.0 is all of them.' : undefined
}

/** A prefix that is copied from a browser comes percent-encoded. */
export const ROOT_PATH: ValueKind<string> = {
  placeholder: 'path',
  expected: 'a prefix such as /app',
  parse(value) {
    const root = meantRoot(value)
    if (!value || rootProblem(root)) return undefined
    return decodePath(encodeEnviron(root)) || '/'
  },
  advise: (value) => rootProblem(meantRoot(value))?.concat('.'),
  doubt(value) {
    if (UNEXPANDED.test(value)) return 'has a variable or a ~ that is not expanded. Write the prefix out'
    if (/^(?:https?:\/(?!\/)|(?:localhost|[\w.-]+\.[a-z]{2,}|\d+(?:\.\d+){3})\/.)/i.test(value))
      return 'seems to name a host, but all of it is taken for the prefix. Give only the path, from its slash'
    return /\*|\/:\w/.test(value) ? 'is taken as it is written: a prefix is no pattern' : undefined
  },
}

function meantRoot(value: string): string {
  return parseRoot(value.replace(/^\.?\\|^\.$/, '/')).text
}

/** Why a prefix is unlikely to be what a proxy removes, if that is so. */
function rootProblem(root: string): string | undefined {
  if (/^\/[A-Za-z]:[/\\]/.test(root)) {
    return 'It is a Windows path. Git Bash makes one of each argument that begins with a slash: leave that slash out'
  }
  if (/^\/[^/]*(?::\/\/|:\d+(?:\/|$))/.test(root)) return 'It names a host. Give only the path'
  if (/[?#]/.test(root)) return 'It has a query or a fragment. Give only the path'
  if (/\/\*$/.test(root)) return 'It is a pattern. Give only the prefix'
  if (/\/\.\.?(?:\/|$)|\/\/|\\/.test(root)) return 'It has an empty, "." or ".." segment, or a backslash'
  if (/^\/["'‘“]|["”]$/.test(root)) return 'It has a stray quote'
  return undefined
}

export const MODE: ValueKind<number> = {
  placeholder: 'mode',
  expected: 'an octal mode such as 660',
  parse: (value) => (/^(?:0o?)?[0-7]{3}$/.test(value) ? Number.parseInt(value.slice(-3), 8) : undefined),
  format: (value) => value.toString(8),
}

export const SIZE = quantity('size', 'a number of bytes, or a size such as 64KiB or 10MiB', [
  [2 ** 30, 'GiB', 'gb', 'g'],
  [2 ** 20, 'MiB', 'mb', 'm'],
  [2 ** 10, 'KiB', 'kb', 'k'],
  [1, 'B', 'bytes'],
])

export const TIME = quantity('time', 'a number of milliseconds, or a time such as 500ms or 30s', [
  [1000, 's', 'sec', 'secs', 'second', 'seconds'],
  [1, 'ms'],
  [60_000, 'm', 'min', 'mins', 'minute', 'minutes'],
  [3_600_000, 'h', 'hour', 'hours'],
])

/** A default is shown in the first unit that divides it. */
function quantity(placeholder: string, expected: string, units: [number, ...string[]][]): ValueKind<number> {
  return {
    placeholder,
    expected,
    parse(value) {
      const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(value.toLowerCase()) ?? []
      const scale = unit
        ? units.find(([, ...names]) => names.some((name) => name.toLowerCase() === unit))?.[0]
        : 1
      return amount && scale ? Math.ceil(Number(amount) * scale) : undefined
    },
    format(value) {
      const [scale = 1, name] = units.find(([each]) => value % each === 0) ?? []
      return value === 0 ? '0' : `${value / scale}${name}`
    },
  }
}
