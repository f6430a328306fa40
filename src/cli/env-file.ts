import { show } from '../protocol/errors.js'
import { ignore } from '../protocol/promises.js'
import { readTextFile } from './text-file.js'

/** Takes what is wrong with a line. It never holds a value, which may be a secret. */
type Complain = (problem: string) => void

/** A value, and how many more lines it runs over. */
interface Value {
  text: string
  moreLines: number
}

// Blank lines, the comments of shells, INI files and batch files, and what a batch file begins with.
const SKIPPED = /^(?:$|#|;|\/\/|::|@?rem(?:\s+(?![\s=])|$)|@echo off$)/i
// Pasted text may bring characters of no width, and joined files a byte-order mark, which counts as a space.
const LEADING_BLANKS = /^[\s\u200b-\u200d\u2060]+/
// How sh, cmd and PowerShell set a variable.
const COMMAND = /^(?:(export|declare\s+-x|@?set)\s+(?![\s=])|\$env:)/i
const ASSIGNMENT = /^([\p{L}\p{N}_][\p{L}\p{N}_.:-]*)\s*=(.*)$|^([\p{L}_][\p{L}\p{N}_.-]*):(\s.*|)$/su
const NOTHING_MORE = /^\s*;?\s*(?:#|$)/
const WINDOWS_PATH = /^(?:[A-Za-z]:|\.{1,2}|\\)\\/
const EXPANSION = /\$\{\w|\$\(|(?:^|[:/])\$[A-Z_]{2,}\b/

/** The variables of env files, of which a later one wins. `warn` is told of each line that may not be read as meant. */
export function readEnvFiles(
  paths: readonly string[] = [],
  warn: (message: string) => void = ignore,
): Record<string, string> {
  const variables = new Map<string, string>()
  for (const path of paths) {
    const lines = readTextFile('--env-file', path, 'Save the file as UTF-8.').split('\n')
    for (let at = 0; at < lines.length; at++) {
      const complain: Complain = (problem) => warn(`Line ${at + 1} of ${show(path)} ${problem}.`)
      const [name, value] = readEntry(lines, at, complain) ?? []
      if (name === undefined || value === undefined) continue
      variables.set(name, value.text)
      at += value.moreLines
    }
  }
  return Object.fromEntries(variables)
}

function readEntry(lines: readonly string[], at: number, complain: Complain): [string, Value] | undefined {
  const line = (lines[at] as string).replace(LEADING_BLANKS, '')
  if (SKIPPED.test(line.trimEnd())) return undefined
  const [command = '', word = ''] = COMMAND.exec(line) ?? []
  let entry = line.slice(command.length)
  // `set "NAME=value"` keeps cmd from reading the value.
  const literal = /set$/i.test(word) && /^".*"\s*$/.test(entry)
  if (literal) entry = entry.trimEnd().slice(1, -1)
  const match = ASSIGNMENT.exec(entry)
  if (!match) return void complain('is not of the form NAME=value, and is ignored')
  const name = (match[1] ?? match[3]) as string
  const rest = (match[2] ?? match[4]) as string
  if (literal) return [name, { text: rest, moreLines: 0 }]
  const about: Complain = (problem) => complain(`gives ${name} a value ${problem}`)
  const value = /^\s*["'`]/.test(rest)
    ? quoted(rest.trimStart(), lines.slice(at + 1), about)
    : bare(rest, word !== '', about)
  if (!/^\s*'/.test(rest) && EXPANSION.test(value.text)) {
    about('with a $ that is not expanded. Write the value out, or put it in single quotes')
  }
  return [name, value]
}

/** As in Node's own `--env-file`, any `#` begins a comment. */
function bare(rest: string, afterCommand: boolean, complain: Complain): Value {
  const [before = ''] = rest.split('#', 1)
  const text = before.trim()
  if (before !== rest && !/\s$/.test(before))
    complain('that ends at its #, which begins a comment. Put it in quotes')
  else if (/^[‘“„]/.test(text)) complain('in typographic quotes, which count as text. Use plain ones')
  else if (afterCommand && /;$|\s\w+=/.test(text))
    complain('that takes in the rest of the line. Put it in quotes')
  return { text, moreLines: 0 }
}

/** It may run over several lines. Double quotes take `\n` for a line break. */
function quoted(first: string, following: readonly string[], complain: Complain): Value {
  const quote = first[0] as string
  const source = [first.slice(1), ...following].join('\n')
  const endsLine = (end: number): boolean =>
    end >= 0 && NOTHING_MORE.test(source.slice(end + 1).split('\n', 1)[0] as string)
  const upTo = (end: number): Value => {
    const text = source.slice(0, end)
    const hasEscapes = quote === '"' && !WINDOWS_PATH.test(text)
    return { text: hasEscapes ? text.replaceAll('\\n', '\n') : text, moreLines: text.split('\n').length - 1 }
  }

  const end = source.indexOf(quote)
  if (endsLine(end)) return upTo(end)
  const unescapedEnd = source.search(new RegExp(`(?<!\\\\)${quote}`))
  if (endsLine(unescapedEnd)) {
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
