import { readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'

const codesIn = (text) => [...new Set(text.match(/ERR_ASGI_[A-Z_]+/g))].sort()

test('the docs list exactly the error codes that the source raises', () => {
  const files = readdirSync('src', { recursive: true }).filter((file) => file.endsWith('.ts'))
  const source = files.map((file) => readFileSync(`src/${file}`, 'utf8')).join('\n')
  const docs = readdirSync('docs').map((file) => readFileSync(`docs/${file}`, 'utf8'))
  expect(codesIn(docs.join('\n'))).toEqual(codesIn(source))
})
