import { show } from '../protocol/errors.js'
import { ignore } from '../protocol/promises.js'
import { type Complain, type Form, readValue, type Value } from './env-value.js'
import { readTextFile } from './text-file.js'

// Blank lines, the comments of shells, INI files and batch files, and what a batch file begins with.
const SKIPPED = /^(?:$|#|;|\/\/|::|@?rem(?:\s+(?![\s=])|$)|@echo off$)/i
// Pasted text may bring characters of no width, and joined files a byte-order mark, which counts as a space.
const LEADING_BLANKS = /^[\s\u200b-\u200d\u2060]+/
// How sh, cmd and PowerShell set a variable.
const COMMAND = /^(?:(export|declare\s+-x|@?set)\s+(?![\s=])|\$env:)/i
const ASSIGNMENT = /^([\p{L}\p{N}_][\p{L}\p{N}_.:-]*)(?<!:)\s*=(.*)$|^([\p{L}_][\p{L}\p{N}_.-]*):(\s.*|)$/su
const YAML_BLOCK = /^\s*(?:[|>][+-]?)?\s*$/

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
  const about: Complain = (problem) => complain(`gives ${name} a value ${problem}`)
  const following = lines.slice(at + 1)
  if (match[3] && YAML_BLOCK.test(rest) && indentOf(following[0] ?? '') > indentOf(lines[at] as string))
    about('without the indented lines below it, which YAML would count in. Write NAME=value')
  return [name, readValue(rest, following, literal ? 'literal' : formOf(command), about)]
}

function formOf(command: string): Form {
  if (command === '') return 'plain'
  return command.startsWith('declare') ? 'declare' : 'command'
}

function indentOf(line: string): number {
  return line.search(/\S/)
}
