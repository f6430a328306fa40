import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'
import { expect, test } from 'vitest'

const LAYERS = [
  ['protocol'],
  ['environ'],
  ['adapters', 'routing', 'websocket', 'middleware'],
  ['server', 'testing'],
  ['cli'],
]
const layerOf = (file) => LAYERS.findIndex((folders) => folders.includes(file.split(sep)[0]))

const sources = new Map(
  readdirSync('src', { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [file, readFileSync(join('src', file), 'utf8')]),
)

function importsOf(file, pattern = /(?:from |import\()'(\.[^']*)\.js'/g) {
  return Array.from(sources.get(file).matchAll(pattern), ([, path]) => `${join(dirname(file), path)}.ts`)
}

test('imports point one way, from the command line down to the protocol', () => {
  const upward = [...sources.keys()]
    .filter((file) => file.includes(sep))
    .flatMap((file) => importsOf(file).map((target) => [file, target]))
    .filter(([file, target]) => layerOf(target) < 0 || layerOf(target) > layerOf(file))
  expect(upward).toEqual([])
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
