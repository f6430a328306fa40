import { join } from 'node:path'
import { fromCgi, fromProxy, fromWsgi, mount, router } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { openSocket, request } from '../../support/clients.js'
import { runExample, runProgram, temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'
import { ENV, WITH_FRAMEWORKS as PYTHON, pythonApp } from './pythons.js'

const SCRIPT = join(import.meta.dirname, 'validated.py')

async function throughCgi() {
  const lines = []
  const app = fromCgi({ script: SCRIPT, interpreter: PYTHON, onStderr: (line) => lines.push(line) })
  return { app, stderr: () => lines.join('\n') }
}

async function throughWaitress() {
  const socketPath = join(temporaryFolder(), 'waitress.sock')
  const program = runProgram(PYTHON, [SCRIPT, socketPath])
  await program.until(/ready\n/)
  return { app: fromProxy({ target: `unix:${socketPath}` }), stderr: () => program.output }
}

async function throughFromPython() {
  const { app, lines } = pythonApp(SCRIPT, { python: PYTHON })
  return { app, stderr: () => lines.join('\n') }
}

describe.each([
  ['fromPython', throughFromPython],
  ['CGI', throughCgi],
  ['the proxy to waitress', throughWaitress],
])('Pyramid through %s', (_name, start) => {
  async function shopAt(prefix) {
    const { app, stderr } = await start()
    const { url, errors } = await served(router([mount(prefix, app)]))
    const ask = async (path, options) => {
      const response = await request(url + path, options)
      expect(stderr()).not.toMatch(/AssertionError|WSGIWarning|Traceback/)
      expect(errors).toEqual([])
      return response
    }
    return { url, ask }
  }

  test.each([
    ['/shop', '/shop'],
    ['/épicerie/fine', '/%C3%A9picerie/fine'],
  ])('under %s it sees SCRIPT_NAME and PATH_INFO, and builds links with the prefix', async (prefix, raw) => {
    const { url, ask } = await shopAt(prefix)
    expect(JSON.parse((await ask(`${raw}/caf%C3%A9?a=%20`)).text)).toEqual({
      name: 'café',
      script_name: prefix,
      path_info: '/café',
      home: `${url}${raw}/`,
      link: `${url}${raw}/caf%C3%A9`,
    })
    for (const home of [raw, `${raw}/`]) {
      expect(JSON.parse((await ask(home)).text).items).toEqual([`${url}${raw}/caf%C3%A9`, `${url}${raw}/tea`])
    }
  })

  test('it reads a form, with a length or in chunks, and redirects below the prefix', async () => {
    const { url, ask } = await shopAt('/shop')
    for (const framing of [{}, { 'transfer-encoding': 'chunked' }]) {
      const headers = { 'content-type': 'application/x-www-form-urlencoded', ...framing }
      const response = await ask('/shop/', { method: 'POST', headers, body: 'name=th%C3%A9' })
      expect([response.status, response.headers.location]).toEqual([303, `${url}/shop/th%C3%A9`])
    }
  })

  test('a client cannot choose the prefix', async () => {
    const { ask } = await shopAt('/shop')
    const headers = { 'x-forwarded-prefix': '/forged', script_name: '/forged' }
    expect(JSON.parse((await ask('/shop/tea', { headers })).text).script_name).toBe('/shop')
  })
})

test("wsgiref.validate accepts fromWsgi's environ", async () => {
  let environ
  const app = fromWsgi((given, startResponse) => {
    environ = given
    startResponse('204 No Content', [])
    return []
  })
  const { url } = await served(router([mount('/shop', app)]))
  const headers = { 'content-type': 'text/plain', 'transfer-encoding': 'chunked' }
  await request(`${url}/shop/caf%C3%A9`, { method: 'POST', headers, body: 'abc' })
  const check = `
import io, json, sys
from wsgiref.validate import check_environ
environ = json.loads(sys.argv[1])
environ.update({"wsgi.version": tuple(environ["wsgi.version"]), "wsgi.input": io.BytesIO(), "wsgi.errors": sys.stderr})
check_environ(environ)
print(ascii(environ["PATH_INFO"].encode("latin-1").decode()))`
  const json = JSON.stringify({ ...environ, 'asgi.scope': undefined })
  const program = runProgram(PYTHON, ['-W', 'error', '-c', check, json])
  expect([await program.exited, program.output]).toEqual([0, "'/caf\\xe9'\n"])
})

test('in the example, Pyramid and a websocket share a port, and the .ini sets up the log', async () => {
  const { url, wsUrl, program } = await runExample('pyramid/server.ts', { PYTHON, ...ENV })
  const { ws, next } = await openSocket(`${wsUrl}/shop/live`)
  expect(JSON.parse((await request(`${url}/shop/caf%C3%A9`)).text).link).toBe(`${url}/shop/caf%C3%A9`)
  ws.send('café')
  expect(await next()).toBe('You asked for café')
  await fetch(`${url}/shop/`, { method: 'POST', body: new URLSearchParams({ name: 'thé' }) })
  await program.until(/INFO \[shop\] Searched for 'thé'/)
  program.child.kill('SIGTERM')
  expect(await program.exited).toBe(0)
})
