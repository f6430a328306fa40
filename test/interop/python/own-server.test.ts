// The recipes of docs/proxy.md, for people who keep their own Python server.
import { dirname } from 'node:path'
import { fromProxy } from 'asgi-bridge'
import { test } from 'vitest'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'
import { expectKnowsItsPlace, useDjango } from './frameworks.js'
import { APPS, ENV, WITH_FRAMEWORKS } from './pythons.js'

const django = useDjango()

const RECIPES = {
  gunicorn: [
    'gunicorn --bind 127.0.0.1:8001 shop:app',
    { stripPrefix: false, headers: { SCRIPT_NAME: '/shop' } },
  ],
  waitress: [
    'waitress-serve --listen 127.0.0.1:8001 --url-prefix /shop --trusted-proxy 127.0.0.1 --trusted-proxy-headers "x-forwarded-for x-forwarded-proto x-forwarded-host" shop:app',
    { stripPrefix: false },
  ],
  uvicorn: ['uvicorn --port 8001 --root-path /shop shop:app', {}],
}

test.each([
  ['gunicorn', 'flask_app:app', APPS],
  ['gunicorn', 'blog.wsgi:application', django.folder],
  ['waitress', 'pyramid_app:application', APPS],
  ['uvicorn', 'fastapi_app:app', APPS],
])('behind fromProxy and %s, %s knows its place', async (server, target, cwd) => {
  const [command, options] = RECIPES[server]
  const port = await freePort()
  const env = { ...ENV, PATH: `${dirname(WITH_FRAMEWORKS)}:${process.env.PATH}`, HOME: temporaryFolder() }
  await runProgram('sh', ['-c', command.replace('8001', port).replace('shop:app', target)], {
    cwd,
    env,
  }).listening(port)
  // gunicorn leaves the client's address in X-Forwarded-For, as the page says.
  const client = server === 'gunicorn' ? '127.0.0.1' : undefined
  await expectKnowsItsPlace(fromProxy({ target: `http://127.0.0.1:${port}`, ...options }), client)
})
