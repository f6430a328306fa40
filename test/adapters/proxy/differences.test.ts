import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { DIFFERENCES } from '../../interop/proxy/differences.js'

test("the docs' table of differences from nginx is the list that the differential suite checks", () => {
  const [, section] = readFileSync('docs/proxy.md', 'utf8').split('## Differences from nginx')
  const rows = section.split('\n## ')[0].match(/(?<=^\| ).*?(?= \|)/gm)
  expect(rows.slice(1)).toEqual(DIFFERENCES.map(({ row }) => row))
})
