import { join } from 'node:path'
import { parseEnv } from 'node:util'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { readEnvFiles } from '../../src/cli/env-file.js'
import { folderWith } from '../files/folder.js'

function read(...contents) {
  const folder = folderWith({ ...contents })
  const warnings = []
  const variables = readEnvFiles(
    contents.map((_, name) => join(folder, `${name}`)),
    (line) => warnings.push(line),
  )
  return { variables, warnings }
}

test.each([
  ...[
    'A=1\t',
    'A\t=\t1',
    '\tA = 1 ',
    'A=1\t# one',
    'A=\t"1"\t',
    'A\u00a0=\u00a01\u00a0',
    '\u200bA=1',
    '\ufeffA=1',
    'A=1\r',
  ].map((line) => [line, '1']),
  ...[
    'export A=1',
    'export\tA="1";',
    'declare -x A="1"',
    'set A=1',
    'SET "A=1"',
    '@set A=1',
    '$env:A = "1"',
    "$Env:A='1'",
  ].map((line) => [line, '1']),
  ...['A: 1', 'A:\t"1"', 'A=0\nA=1'].map((line) => [line, '1']),
  ...['A=', 'A:', 'A= # none', 'A=""'].map((line) => [line, '']),
  ['A: http://a.test/?b=c', 'http://a.test/?b=c'],
  ['A=a=b: c', 'a=b: c'],
  ['A=" a # b "', ' a # b '],
  ['set "A=a#b"', 'a#b'],
  ['A="a\\nb"', 'a\nb'],
  ["A='a\\nb'", 'a\\nb'],
  ['A="a\n# b\n\nC=c"', 'a\n# b\n\nC=c'],
  ['A="{\\"a\\": 1}"', '{"a": 1}'],
  ['A={"a": 1}', '{"a": 1}'],
  ['A="C:\\new\\"', 'C:\\new\\'],
  ["A=it's", "it's"],
  ['A=$2y$10$Abc', '$2y$10$Abc'],
  ["A='$(kept)'", '$(kept)'],
  ['A=a\u2028b', 'a\u2028b'],
  ['A="color=\\"#fff\\""', 'color="#fff"'],
  ['A="C:\\temp\\" # or "D:"', 'C:\\temp\\'],
  // As bash, dash and zsh print their variables.
  ['declare -x A="\\$HOME\\\\n\\"\\`"', '$HOME\\n"`'],
  ['declare -x A="a\nb"', 'a\nb'],
  ["declare -x A=$'a\\n\\t\\'#b'", "a\n\t'#b"],
  ["A='it'\\''s #1'", "it's #1"],
  [`export A='it'"'"'s'`, "it's"],
  ...[
    'pa$WORD',
    '$5',
    'a%C3%A9%2Fb',
    '50% or 60%',
    '%Y_%m',
    'a; b',
    'C:\\tools\\$x',
    '^\\d+$',
    '|',
    '👩\u200d💻',
  ].map((text) => [`A=${text}`, text]),
])('%j is read as meant, and so are its neighbours', (line, A) => {
  expect(read(`FIRST=0\n${line}\nLAST="2"`)).toEqual({
    variables: { FIRST: '0', A, LAST: '2' },
    warnings: [],
  })
})

test.each(['# A=1', '\t# A=1', '; A=1', '// A=1', 'REM A=1', ':: A=1', '@echo off', ' \t'])(
  '%j is a comment',
  (line) => {
    expect(read(`${line}\nB=2`)).toEqual({ variables: { B: '2' }, warnings: [] })
  },
)

test.each(['set', 'export', 'rem', 'REM', '__proto__', 'a.b-c', 'Log:Level'])('%s may be a name', (name) => {
  expect(Object.entries(read(`${name} = 1`).variables)).toEqual([[name, '1']])
})

test.each([
  '=====',
  '-----',
  '[database]',
  'A',
  'export A',
  'A secret',
  'MY NAME=secret',
  '=secret',
  '"A"=secret',
  'A:=secret',
  '<<<<<<< HEAD',
  '\x1a',
])('%j is ignored with a warning that has its number, and harms no other line', (line) => {
  expect(read(`FIRST=0\n${line}\nLAST=2`)).toEqual({
    variables: { FIRST: '0', LAST: '2' },
    warnings: [expect.stringMatching(/^Line 2 of ".*0" is not of the form NAME=value, and is ignored\.$/)],
  })
})

test.each([
  ['A=secret#1', 'secret', /ends at its #/],
  ['A=#secret', '', /ends at its #/],
  ['A="secret', '"secret', /" is not closed/],
  ["A='secret's'", 'secret', /ends at its second '/],
  ['A=“secret”', '“secret”', /typographic quotes/],
  ['export A=secret B=2', 'secret B=2', /rest of the line/],
  ['A=$HOME/secret', '$HOME/secret', /not expanded/],
  [`A="secret:\${B}"`, `secret:\${B}`, /not expanded/],
  ...['$S3_SECRET', 'secret-$USER', '$base/secret', '%APPDATA%\\secret', '~/secret'].map((text) => [
    `A=${text}`,
    text,
    /not expanded/,
  ]),
  ['set "A=%Path%;secret"', '%Path%;secret', /not expanded/],
  ['$env:A = "$env:Path;secret"', '$env:Path;secret', /not expanded/],
  ['declare -x A="$HOME/secret"', '$HOME/secret', /not expanded/],
  ...[
    '"\\$secret"',
    '"secret\\t"',
    '"secret\\\\1"',
    'my\\ secret',
    'secret\\!',
    'secret \\',
    "$'secret\\303'",
  ].map((text) => [`A=${text}`, text.replaceAll('"', ''), /backslash/]),
  ...['secret\u200b', 'secret\x1a', 'secret\ufeffB=2'].map((text) => [`A=${text}`, text, /invisible/]),
  ...['secret ; note', 'secret // note'].map((text) => [`A=${text}`, text, /rest of the line/]),
  ['$env:A=secret;', 'secret;', /rest of the line/],
  ['set A=secret & node app', 'secret & node app', /rest of the line/],
  ['A=«secret»', '«secret»', /typographic quotes/],
  ['A: |\n  # secret', '|', /indented lines/],
  ['A:\n  LAST: secret', '', /indented lines/],
])('%j gives %j, and a warning that does not show the value', (line, A, problem) => {
  const { variables, warnings } = read(`FIRST="a\nb"\n${line}\nLAST="2"`)
  expect([variables, warnings]).toEqual([{ FIRST: 'a\nb', A, LAST: '2' }, [expect.stringMatching(problem)]])
  expect(warnings[0]).toMatch(/^Line 3 of .* gives A a value (?!.*secret)/)
})

test('of several files, the later wins', () => {
  expect(read('A=a\nB=a', 'B=b\nC=b').variables).toEqual({ A: 'a', B: 'b', C: 'b' })
})

test.each([
  ['UTF-16 with no byte-order mark', (text) => Buffer.from(text, 'utf16le')],
  ['big-endian UTF-16 with none', (text) => Buffer.from(text, 'utf16le').swap16()],
  ['CR alone', (text) => text.replaceAll('\n', '\r')],
])('a file in %s is read', (_, saved) => {
  expect(read(saved('A=café\nB=2\n')).variables).toEqual({ A: 'café', B: '2' })
})

test('a UTF-8 file to which PowerShell has appended is refused with the line', () => {
  expect(() => read(Buffer.concat([Buffer.from('A=1\n'), Buffer.from('B=2\r\n', 'utf16le')]))).toThrow(
    'line 2 is not UTF-8',
  )
})

test("a well-formed file is read as by Node's own --env-file", () => {
  const value = fc.oneof(
    fc.stringMatching(/^[\w/:=@.é-][\w/:=@.é -]*[\w]( # note)?$/),
    fc
      .tuple(fc.constantFrom('"', "'", '`'), fc.stringMatching(/^([\w #=\n]|\\n)+$/))
      .map(([quote, text]) => quote + text + quote),
  )
  const line = fc.tuple(
    fc.constantFrom('', 'export ', '# note\n', '\n'),
    fc.stringMatching(/^[A-Z][A-Z_\d]{0,5}$/),
    value,
  )
  fc.assert(
    fc.property(fc.array(line), (lines) => {
      const text = lines.map(([before, name, given]) => `${before}${name}=${given}\n`).join('')
      expect(read(text)).toEqual({ variables: { ...parseEnv(text) }, warnings: [] })
    }),
    { seed: 16, numRuns: 100 },
  )
})
