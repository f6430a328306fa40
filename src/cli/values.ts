/** How the text of a flag or a variable becomes a value. */
export interface ValueKind<T> {
  /** What stands for the value in the help. A switch has none. */
  placeholder?: string
  expected: string
  /** Gives `undefined` for text that it cannot take. */
  parse(text: string): T | undefined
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
  }
}

export const SWITCH: ValueKind<boolean> = {
  expected: 'true or false',
  parse: (value) =>
    /^(?:1|true|yes|on)$/i.test(value) ? true : /^(?:0|false|no|off)$/i.test(value) ? false : undefined,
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
  [1, 'B'],
])

export const TIME = quantity('time', 'a number of milliseconds, or a time such as 500ms or 30s', [
  [1000, 's'],
  [1, 'ms'],
  [60_000, 'm', 'min'],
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
