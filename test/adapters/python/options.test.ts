import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fromPython } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { isPythonTarget } from '../../../src/adapters/python/target.js'
import { request } from '../../support/clients.js'
import { temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'

test.each([
  [undefined, {}, /The target must be/],
  ['', {}, /The target must be/],
  [new URL('http://localhost/app.py'), {}, /The target must be/],
  ['shop', { threads: 0 }, /threads must be a whole number/],
  ['shop', { processes: 1.5 }, /processes must be a whole number/],
  ['shop', { timeout: '5' }, /timeout must be a number/],
  ['shop', { interface: 'cgi' }, /interface must be wsgi or asgi/],
  ['shop', { python: 3 }, /python must be the path/],
  ['shop', { onStderr: 'log' }, /onStderr must be/],
])('%s with %o is refused at the call', (target, options, problem) => {
  expect(() => fromPython(target, options)).toThrow(problem)
})

test.each([
  [
    { python: '/missing/python' },
    /with \/missing\/python\. That program was not found\. Install Python 3\.10/,
  ],
  [{ env: { VIRTUAL_ENV: '', PATH: '/missing' } }, /with python3\. That program was not found/],
  [{ env: { VIRTUAL_ENV: '/missing' } }, /with \/missing\/bin\/python\./],
  [{ python: import.meta.filename }, /cannot be run \(EACCES\)/],
  [{ python: process.execPath }, /exited with code 1\. It must be Python 3\.10 or later/],
  [{ cwd: '/missing' }, /There is no folder "\/missing"/],
])('with %o, start-up fails with the cause', async (options, problem) => {
  const app = fromPython('shop', { cwd: temporaryFolder(), onStderr() {}, ...options })
  await expect(served(app)).rejects.toThrow(problem)
})

test('with no lifespan, a request that finds no Python gets a 502', async () => {
  const { url, errors } = await served(fromPython('shop', { python: '/missing/python' }), { lifespan: 'off' })
  expect([(await request(url)).status, (await request(url)).status]).toEqual([502, 502])
  expect(errors.map(({ code }) => code)).toEqual(['ERR_ASGI_PYTHON_START', 'ERR_ASGI_PYTHON_START'])
})

test('the command can tell a Python target from a JavaScript one', () => {
  const cwd = temporaryFolder()
  for (const file of [
    'main.py',
    'shop/__init__.py',
    'both.py',
    'both.js',
    'app.server.ts',
    'dist/index.js',
  ]) {
    mkdirSync(dirname(join(cwd, file)), { recursive: true })
    writeFileSync(join(cwd, file), '')
  }
  const python = [
    'a.py',
    './a/b.py:app',
    'a.ini',
    'a.ini#b',
    'main',
    'main:app',
    'shop:make("a.js")',
    'blog.wsgi',
    'a.b:c',
  ]
  const others = [
    'both',
    'both:app',
    'app.js',
    'a.mts:app',
    'app.server',
    'dist',
    './main',
    'missing:app',
    'a.py.js',
    '.',
  ]
  expect([...python, ...others].filter((target) => isPythonTarget(target, cwd))).toEqual(python)
})
