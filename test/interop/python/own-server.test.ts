// The recipes of docs/proxy.md, for people who keep their own Python server.
import { dirname } from 'node:path'
import { fromProxy } from 'asgi-bridge'
import { test } from 'vitest'
import { codeBlocks } from '../../support/docs.js'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'
import { expectKnowsItsPlace, useDjango } from './frameworks.js'
import { APPS, ENV, WITH_FRAMEWORKS } from './pythons.js'

const django = useDjango()

const blocks = codeBlocks('docs/proxy.md').filter(({ code }) => code.includes('gunicorn'))
const [commands, mounts] = blocks.map(({ code }) => code.split('\n'))

/** The page's command for a server, and the `fromProxy` call that goes with it. */
function recipe(server) {
  const [, call] = /mount\('\/shop', (.*)\)$/.exec(mounts.find((line) => line.includes(`const ${server} `)))
  const proxy = new Function('fromProxy', 'target', `return ${call}`)
  return [commands.find((line) => line.startsWith(server)), (target) => proxy(fromProxy, target)]
}

test.each([
  ['gunicorn', 'flask_app:app', APPS],
  ['gunicorn', 'blog.wsgi:application', django.folder],
  ['waitress', 'pyramid_app:application', APPS],
  ['uvicorn', 'fastapi_app:app', APPS],
])('behind fromProxy and %s, %s knows its place', async (server, target, cwd) => {
  const [command, proxyTo] = recipe(server)
  const port = await freePort()
  const env = { ...ENV, PATH: `${dirname(WITH_FRAMEWORKS)}:${process.env.PATH}`, HOME: temporaryFolder() }
  await runProgram('sh', ['-c', command.replace('8001', port).replace('shop:app', target)], {
    cwd,
    env,
  }).listening(port)
  // gunicorn leaves the client's address in X-Forwarded-For, as the page says.
  const client = server === 'gunicorn' ? '127.0.0.1' : undefined
  await expectKnowsItsPlace(proxyTo(`http://127.0.0.1:${port}`), client)
})
