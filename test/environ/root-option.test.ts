import { expect, test } from 'vitest'
import { httpApp, reply } from '../support/apps.js'
import { request } from '../support/clients.js'
import { served } from '../support/servers.js'
import { capturedWarnings } from '../support/warnings.js'

const app = httpApp((scope, _receive, send) => reply(send, scope.root_path))

test.each([
  'app',
  '/app/',
  './app',
  '//app',
  '\\app',
  '"/app"',
  "'app'",
  ' /app\t',
  'https://example.test:8443/%61pp/',
])('the rootPath %j is /app', async (rootPath) => {
  const warnings = capturedWarnings()
  expect([(await request((await served(app, { rootPath })).url)).text, warnings]).toEqual(['/app', []])
})

test.each(['/', '.', './', '""', 'http://example.test'])('the rootPath %j is none', async (rootPath) => {
  expect((await request((await served(app, { rootPath })).url)).text).toBe('')
})

test.each(['/app?a=1', '../app', '/app/*', 'localhost:8000/app', 'C:/Program Files/Git/app'])(
  'the rootPath %j is warned of',
  async (rootPath) => {
    const warnings = capturedWarnings()
    await served(app, { rootPath })
    expect(warnings).toEqual([expect.stringContaining(`rootPath is ${JSON.stringify(rootPath)}`)])
  },
)
