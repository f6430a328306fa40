import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import * as main from 'asgi-bridge'
import * as testing from 'asgi-bridge/testing'
import * as web from 'asgi-bridge/web'
import { expect, test } from 'vitest'
import { COMMANDS, codeBlocks, PAGES } from './support/docs.js'

const reference = readFileSync('docs/reference.md', 'utf8')
const codesIn = (text) => [...new Set(text.match(/ERR_ASGI_[A-Z_]+/g))].sort()

function anchorsOf(page) {
  const headings = readFileSync(page, 'utf8').matchAll(/^#+ (.*)$/gm)
  return Array.from(headings, ([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )
}

test('the reference lists exactly the error codes that the source raises', () => {
  const files = readdirSync('src', { recursive: true }).filter((file) => file.endsWith('.ts'))
  expect(codesIn(reference)).toEqual(
    codesIn(files.map((file) => readFileSync(`src/${file}`, 'utf8')).join('\n')),
  )
})

test('the reference lists exactly what the entries export', () => {
  const rows = reference.split('## ')[1].match(/^\| `.*/gm)
  const namesIn = (lines) => lines.flatMap((line) => line.split('|')[1].match(/(?<=`)\w+(?=`)/g)).sort()
  expect(namesIn(rows)).toEqual(Object.keys({ ...main, ...testing }).sort())
  expect(namesIn(rows.filter((row) => row.includes('| yes |')))).toEqual(Object.keys(web).sort())
})

test.each(PAGES)('every link in %s leads somewhere', (page) => {
  const links = readFileSync(page, 'utf8').matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)
  const broken = [...links].filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page
    return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor))
  })
  expect(broken.map(([link]) => link)).toEqual([])
})

test('every code block is of a kind that the interop tests run or type-check, or is plain output', () => {
  const others = PAGES.flatMap(codeBlocks).filter(
    ({ language }) => !['js', 'ts', 'sh', 'text'].includes(language),
  )
  expect(others).toEqual([])
})

test('every shell command is one that CI runs', () => {
  const firstLines = readdirSync('examples/runtimes')
    .filter((file) => file.endsWith('.js'))
    .map((file) => readFileSync(`examples/runtimes/${file}`, 'utf8').split('\n')[0])
  const known = ['npm start', 'npm test', ...firstLines.map((line) => line.slice('// '.length))]
  expect(COMMANDS.filter((line) => !known.includes(line) && !line.startsWith('npx asgi-bridge '))).toEqual([])
})
