import { show } from './errors.js'
import { warn } from './warnings.js'

type TypeName = 'boolean' | 'function' | 'number' | 'object' | 'string'

/** The `typeof` of a usable value, or `checked` where the function itself refuses any other. */
type OptionType = TypeName | readonly TypeName[] | 'checked'

/** Every option of a function. A literal of this type does not compile with a name too few or too many. */
export type OptionTypes<Options> = { readonly [Name in keyof Options]-?: OptionType }

const warned = /* @__PURE__ */ new Set<string>()

/**
 * Warns, once for each, of the options that `caller` does not know and of values of the wrong type. It never throws,
 * as a program that passes one too many works all the same.
 */
export function checkOptions<Options>(
  caller: string,
  options: Options,
  types: NoInfer<OptionTypes<NonNullable<Options>>>,
): void {
  if (options === undefined || options === null) return
  const report = (name: string, problem: string): void => {
    const key = `${caller} ${name}`
    if (!warned.has(key)) warn(`${caller}() ${problem}`, { caller, option: name })
    warned.add(key)
  }
  if (typeof options !== 'object') {
    report('', `takes its options as an object, and ignores ${show(options)}.`)
    return
  }
  const known = types as Record<string, OptionType>
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || value === null) continue
    if (!Object.hasOwn(known, name)) {
      const names = Object.keys(known)
      const near = nearest(name, names)
      const advice = near ? `Did you mean ${show(near)}?` : `Its options are ${names.join(', ')}.`
      report(name, `has no option ${show(name)}, and ignores it. ${advice}`)
      continue
    }
    const usable: string[] = [known[name] as OptionType].flat()
    if (usable[0] !== 'checked' && !usable.includes(typeof value)) {
      report(name, `expects ${name} to be of type ${usable.join(' or ')}, but got ${show(value)}.`)
    }
  }
}

/** Warns of an option that is known, but of no use as it was given. */
export function ignoreOption(caller: string, option: string, why: string): void {
  warn(`${caller}() ignores ${option}: ${why}.`, { caller, option })
}

/** The name that was most likely meant: one with a few letters changed, or else one that holds or is held by it. */
export function nearest(typed: string, names: readonly string[]): string | undefined {
  const plain = (name: string): string => name.toLowerCase().replace(/[-_]/g, '')
  const word = plain(typed)
  const others = names.map(plain)
  const edits = others.map((other) => editDistance(word, other))
  const fewest = Math.min(...edits)
  if (fewest <= Math.max(1, word.length / 4)) return names[edits.indexOf(fewest)]
  return word.length > 2
    ? names[others.findIndex((other) => other.includes(word) || word.includes(other))]
    : undefined
}

/** Two letters that have changed places count as one edit. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = []
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Math.max(i, j) + 1
  for (let i = 0; i < a.length; i++) {
    const row: number[] = []
    rows.push(row)
    for (let j = 0; j < b.length; j++) {
      const swapped = a[i] === b[j - 1] && a[i - 1] === b[j]
      const changed = swapped ? at(i - 2, j - 2) + 1 : at(i - 1, j - 1) + Number(a[i] !== b[j])
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, changed))
    }
  }
  return at(a.length - 1, b.length - 1)
}
