/** Takes what is wrong with a value. It never holds the value, which may be a secret. */
export type Complain = (problem: string) => void

/** A value, and how many more lines it runs over. */
export interface Value {
  text: string
  moreLines: number
}

/** Whose way of setting a variable a line follows. `declare` is bash's own output, and `literal` is `set "A=1"`. */
export type Form = 'plain' | 'command' | 'declare' | 'literal'

/** A variable as sh, cmd and PowerShell name it, or the home folder. The `$` of a password or a hash is none. */
export const UNEXPANDED =
  /\$\{\w|\$\(|\$[Ee]nv:|(?<![\w$\\])\$[A-Z_][A-Z\d_]+\b(?!\$)|(?:^|:)\$[a-z_]\w*\/|(?:^|[;=\\/ ])%[A-Za-z]\w+[A-Za-z\d]%|^~\//

const NOTHING_MORE = /^\s*;?\s*(?:#|$)/
const WINDOWS_PATH = /^(?:[A-Za-z]:|\.{1,2}|\\)\\/
const INVISIBLE = /(?!\t)[\p{Cc}\u200b\u2060\ufeff]/u
const SINGLE_QUOTES = 'Write the value out, or put it in single quotes'
const KEPT_BACKSLASH = `with a backslash that is kept, where a shell would take it for an escape. ${SINGLE_QUOTES}`

// What only a shell writes: `$'a\nb'`, and `'it'\''s'` or `'it'"'"'s'`.
const SHELL_QUOTING = /^\$'|^'[^']*'(?:\\'|"'+")/
const SHELL_PART = /'([^']*)'|"((?:[^"\\$`]|\\.)*)"|\$'((?:[^'\\]|\\[nrt\\'"])*)'|\\(')/gsy
const CONTROLS: Record<string, string> = { n: '\n', r: '\r', t: '\t' }

/** Reads what follows the `=` of a line. */
export function readValue(rest: string, following: readonly string[], form: Form, complain: Complain): Value {
  const first = rest.trimStart()
  const byShell = form === 'declare' || (form !== 'literal' && SHELL_QUOTING.test(first))
  const word = byShell && shellWord([first, ...following].join('\n'))
  if (word) return word
  let value = { text: rest, moreLines: 0 }
  if (form !== 'literal')
    value = /^["'`]/.test(first) ? quoted(first, following, complain) : bare(rest, form !== 'plain', complain)
  if (first[0] !== "'" && UNEXPANDED.test(value.text))
    complain(`with a variable or a ~ that is not expanded. ${SINGLE_QUOTES}`)
  return value
}

/** Quoted parts that follow one another, as a shell reads them. Nothing if there is more to the line. */
function shellWord(source: string): Value | undefined {
  let text = ''
  let end = 0
  for (const [part, single, double, escapes, quote] of source.matchAll(SHELL_PART)) {
    text +=
      double?.replace(/\\([$`"\\])/g, '$1') ??
      escapes?.replace(/\\(.)/g, (_, letter) => CONTROLS[letter] ?? letter) ??
      single ??
      quote
    end += part.length
  }
  return end > 0 && endsLine(source, end - 1)
    ? { text, moreLines: breaksIn(source.slice(0, end)) }
    : undefined
}

/** As in Node's own `--env-file`, any `#` begins a comment. */
function bare(rest: string, afterCommand: boolean, complain: Complain): Value {
  const [before = ''] = rest.split('#', 1)
  const text = before.trim()
  if (before !== rest && !/\s$/.test(before))
    complain('that ends at its #, which begins a comment. Put it in quotes')
  else if (/^[‘’‚“”„«]/.test(text)) complain('in typographic quotes, which count as text. Use plain ones')
  else if (INVISIBLE.test(text)) complain('with an invisible character, which counts as text. Type it again')
  else if (/\s(?:;|\/\/)\s/.test(text) || (afterCommand && /;$|\s\w+=|\s&/.test(text)))
    complain('that takes in the rest of the line. Put it in quotes')
  else if (/\\[ $'"`!&;<>,\\]|\s\\$|^\$'.*\\/.test(text) && !WINDOWS_PATH.test(text)) complain(KEPT_BACKSLASH)
  return { text, moreLines: 0 }
}

/** It may run over several lines. Double quotes take `\n` for a line break. */
function quoted(first: string, following: readonly string[], complain: Complain): Value {
  const quote = first[0] as string
  const source = [first.slice(1), ...following].join('\n')
  const isPath = WINDOWS_PATH.test(source)
  const upTo = (end: number): Value => {
    const text = source.slice(0, end)
    const hasEscapes = quote === '"' && !isPath
    if (hasEscapes && /\\[$`\\rt]/.test(text)) complain(KEPT_BACKSLASH)
    return { text: hasEscapes ? text.replaceAll('\\n', '\n') : text, moreLines: breaksIn(text) }
  }

  const end = source.indexOf(quote)
  const unescapedEnd = source.search(new RegExp(`(?<!\\\\)${quote}`))
  // In `"a=\"#fff\""`, what follows the escaped quote only looks like a comment.
  const goesOn = end < unescapedEnd && source[end + 1] === '#' && !isPath && endsLine(source, unescapedEnd)
  if (endsLine(source, end) && !goesOn) return upTo(end)
  if (endsLine(source, unescapedEnd)) {
    const value = upTo(unescapedEnd)
    return { ...value, text: value.text.replaceAll(`\\${quote}`, quote) }
  }
  if (end >= 0 && end < first.length - 1) {
    complain(`that ends at its second ${quote}, and the rest is ignored. Put it in another kind of quotes`)
    return upTo(end)
  }
  complain(`whose ${quote} is not closed, and so counts as text`)
  return { text: first.trimEnd(), moreLines: 0 }
}

function endsLine(source: string, at: number): boolean {
  return at >= 0 && NOTHING_MORE.test(source.slice(at + 1).split('\n', 1)[0] as string)
}

function breaksIn(text: string): number {
  return text.split('\n').length - 1
}
