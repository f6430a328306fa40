import { expect, test } from 'vitest'
import { readHints } from '../../../src/cli/load/hints.js'

const mayExportApp = (source) => readHints(`${source}\nthing.listen(3000)`).mayExportApp

test.each([
  'module.exports = thing',
  'module.exports = { app, start }',
  'module.exports = { ...parts }',
  'module.exports = { fetch }',
  'exports.app = thing',
  'module.exports.default = thing',
  'Object.assign(exports, parts)',
  'export default thing',
  '/* made */export default thing',
  'export{thing as default}',
  'export = thing',
  "export * from './app.js'",
  'export const app: App = thing',
  'export const { app } = parts',
  'export const port = 1,\n  app = thing',
  'export async function app(scope, receive, send) {}',
  'export const server = thing',
])('a module that listens may export an app by %j', (source) => {
  expect(mayExportApp(source)).toBe(true)
})

test.each([
  "thing.get('/export', handler).get('/api/exports/:id', handler)",
  '// Lets users export their data.',
  'module.exports = { start, stop }',
  'exports.settings = {}',
  'export const version = 1',
  'export default async function main() {}',
  'export {}',
])('a module that listens is a program despite %j', (source) => {
  expect(mayExportApp(source)).toBe(false)
})
