import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'
import { expect, test } from 'vitest'

/** The top folders of src/. Each may import only from the rows above its own. */
const ROWS = [
  ['protocol'],
  ['environ'],
  ['host', 'routing'],
  ['files', 'broadcast'],
  ['middleware', 'websocket'],
  ['adapters'],
  ['server', 'testing'],
  ['cli'],
]
const MAX_FILES = 16

const topOf = (file) => file.split(sep)[0]
const rowOf = (file) => ROWS.findIndex((folders) => folders.includes(topOf(file)))

const sources = new Map(
  readdirSync('src', { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [file, readFileSync(join('src', file), 'utf8')]),
)

function importsOf(file, pattern = /(?:from |import\()'(\.[^']*)\.js'/g) {
  return Array.from(sources.get(file).matchAll(pattern), ([, path]) => `${join(dirname(file), path)}.ts`)
}

/** Every import of a file in a folder, type imports included. */
const imports = [...sources.keys()]
  .filter((file) => file.includes(sep))
  .flatMap((file) => importsOf(file).map((target) => [file, target]))
const crossing = imports.filter(([file, target]) => topOf(file) !== topOf(target))

test('the top folders are those of the rows', () => {
  const folders = new Set([...sources.keys()].filter((file) => file.includes(sep)).map(topOf))
  expect([...folders].sort()).toEqual(ROWS.flat().sort())
})

test('a folder imports only from the rows above its own', () => {
  expect(crossing.filter(([file, target]) => rowOf(target) < 0 || rowOf(target) >= rowOf(file))).toEqual([])
})

test('no two top folders import each other', () => {
  const pairs = new Set(crossing.map((pair) => pair.map(topOf).join(' -> ')))
  expect([...pairs].filter((pair) => pairs.has(pair.split(' -> ').reverse().join(' -> ')))).toEqual([])
})

test('the two directions of an adapter share only what lies beside them', () => {
  const sideOf = (file) => file.split(sep).find((name) => name === 'from' || name === 'to')
  const across = imports.filter(
    ([file, target]) => topOf(file) === 'adapters' && sideOf(target) && sideOf(target) !== sideOf(file),
  )
  // An entry file is a Node app, so that adapter is built on `fromNode`.
  const isEntryOnNode = ([file, target]) =>
    file.startsWith(join('adapters', 'entry')) && target.startsWith(join('adapters', 'node', 'from'))
  expect(across.filter((pair) => !isEntryOnNode(pair))).toEqual([])
})

test('an adapter borrows from no other, but from gateway/', () => {
  const adapterOf = (file) => (topOf(file) === 'adapters' ? file.split(sep)[1] : undefined)
  const borrowed = imports
    .map((pair) => pair.map(adapterOf))
    .filter(([own, other]) => own && other && own !== other && other !== 'gateway')
  expect(borrowed.filter((pair) => pair.join() !== 'entry,node')).toEqual([])
})

test(`no folder has more than ${MAX_FILES} files of its own`, () => {
  const folders = readdirSync('src', { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && !entry.name.endsWith('.pyc'))
    .map((entry) => entry.parentPath)
  const crowded = [...new Set(folders)].filter(
    (folder) => folders.filter((each) => each === folder).length > MAX_FILES,
  )
  expect(crowded).toEqual([])
})

test('no module loads itself through others', () => {
  const cycles = []
  const done = new Set()
  const visit = (file, trail) => {
    if (trail.includes(file)) cycles.push([...trail, file].join(' -> '))
    else if (!done.has(file)) {
      for (const target of importsOf(file, /^(?:import|export) (?!type)[^']*from '(\.[^']*)\.js'/gm))
        visit(target, [...trail, file])
      done.add(file)
    }
  }
  for (const file of sources.keys()) visit(file, [])
  expect(cycles).toEqual([])
})

test("Node's private fields are touched in one file", () => {
  // Streams document `_read`, `_write`, `_writev`, `_final` and `_destroy`. Comments do not count.
  const touching = [...sources].filter(([, text]) =>
    /\._(?!read\b|writev?\b|final\b|destroy\b)[a-z]/.test(text.replace(/^\s*(?:\/\/|\/?\*).*/gm, '')),
  )
  expect(touching.map(([file]) => file)).toEqual([join('adapters', 'node', 'internals.ts')])
})

test('no exported value is unused', () => {
  const unused = [...sources].flatMap(([file, text]) =>
    Array.from(
      text.matchAll(/^export (?:abstract |async )?(?:function\*?|class|const) (\w+)/gm),
      ([, name]) => name,
    )
      .filter(
        (name) =>
          ![...sources].some(([other, code]) => other !== file && new RegExp(`\\b${name}\\b`).test(code)),
      )
      .filter((name) => text.split(new RegExp(`\\b${name}\\b`)).length < 3)
      .map((name) => `${file}: ${name}`),
  )
  expect(unused).toEqual([])
})
