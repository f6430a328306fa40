import { expect, test } from 'vitest'
import { httpApp, reply } from '../support/apps.js'
import { request } from '../support/clients.js'
import { served } from '../support/servers.js'

const app = httpApp((scope, _receive, send) => reply(send, scope.root_path))

test.each(['app', '/app/', './app', '//app', '"/app"', "'app'", 'https://example.test:8443/app/'])(
  'the rootPath %j is /app',
  async (rootPath) => {
    expect((await request((await served(app, { rootPath })).url)).text).toBe('/app')
  },
)

test.each(['/', './', '""', 'http://example.test'])('the rootPath %j is none', async (rootPath) => {
  expect((await request((await served(app, { rootPath })).url)).text).toBe('')
})
