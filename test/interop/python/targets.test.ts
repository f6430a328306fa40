import { execFileSync } from 'node:child_process'
import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { NEWEST, OLDEST, project, servedPython, WITH_FRAMEWORKS, wsgiSource } from './pythons.js'

const ASGI = `
async def answer(scope, receive, send):
    await send({'type': 'http.response.start', 'status': 200})
    await send({'type': 'http.response.body', 'body': b'ok'})
`
const factory = (name) => `${wsgiSource('word', 'made')}
def ${name}(given='ok', *, twice=False):
    global word
    word = given * (1 + twice)
    return made`
const PASTE = `
def main(global_config, word):
    return lambda environ, start_response: start_response('200 OK', []) and [word.encode()]`

test.each([
  ['shop', { 'shop.py': `app = None${wsgiSource()}` }],
  ['shop', { 'shop/__init__.py': wsgiSource("'ok'", 'app') }],
  ['shop.web:site.app', { 'shop/web.py': `${wsgiSource()}\nclass site: app = application` }],
  [
    'my app/é.v2.py:main',
    { 'my app/é.v2.py': `import near${wsgiSource('near.word', 'main')}`, 'my app/near.py': "word = 'ok'" },
  ],
  [
    'src/shop/web.py',
    { 'src/shop/web.py': `from . import word${wsgiSource('word')}`, 'src/shop/__init__.py': "word = 'ok'" },
  ],
  ['site.py', { 'site.py': wsgiSource() }],
  ['site.wsgi', { 'site.wsgi': wsgiSource() }],
  [
    'main',
    {
      'main.py': `import errors, frames${wsgiSource('errors.a + frames.b')}`,
      'errors.py': "a = 'o'",
      'frames.py': "b = 'k'",
    },
  ],
  ['shop:build()', { 'shop.py': factory('build') }],
  ["shop.py:build('o' 'k', twice=False)", { 'shop.py': factory('build') }],
  ['shop:build', { 'shop.py': factory('build') }, { factory: true }],
  ['shop', { 'shop.py': factory('create_app') }, { factory: true }],
  ['shop:answer', { 'shop.py': ASGI }],
  ['shop', { 'shop.py': `${ASGI}\napp = lambda scope, receive, send: answer(scope, receive, send)` }],
  ['shop', { 'shop.py': `${ASGI}\nimport functools\napp = functools.wraps(answer)(lambda *a: answer(*a))` }],
  ['shop', { 'shop.py': `${ASGI}\napp = lambda *a: answer(*a)` }, { interface: 'asgi' }],
  ['shop', { 'shop.py': `${ASGI}\nclass App: __slots__ = ['__call__']\napp = App()\napp.__call__ = answer` }],
  ['shop:answer', { 'shop.py': `${ASGI}\nimport asyncio\nasyncio.get_event_loop().close()` }],
  [
    'shop',
    {
      'shop.py': `${ASGI}\nasync def app(s, r, send):\n    await r(); s['type'] == 'http' or await r(); await answer(s, r, send)`,
    },
  ],
  [
    'shop',
    {
      'shop.py':
        "class app:\n    def __init__(self, e, start): start('200 OK', [])\n    def __iter__(self): yield b'ok'",
    },
  ],
  [
    'shop',
    {
      'shop.py': `${wsgiSource()}\ndef app(): pass\ndef application(e: Missing, s, inner=application): return inner(e, s)`,
    },
    { python: NEWEST },
  ],
  [
    'etc/a b.ini#admin',
    { 'etc/a b.ini': '[app:admin]\nuse = call:shop:main\nword = ok', 'shop.py': PASTE },
    { python: WITH_FRAMEWORKS },
  ],
])('%s is served (%#)', async (target, files, options) => {
  expect(await (await servedPython(target, { cwd: project(files), ...options })).text('/')).toBe('ok')
})

test('a file and cwd may be URLs, and the app gets cwd and env', async () => {
  const cwd = project({ 'a#b/app.py': wsgiSource("(os.getcwd(), os.environ['WORD'], 'HOME' in os.environ)") })
  const options = { cwd: pathToFileURL(cwd), env: { WORD: 'é', HOME: undefined } }
  const { text } = await servedPython(pathToFileURL(join(cwd, 'a#b/app.py')), options)
  expect(await text('/')).toBe(`('${cwd}', 'é', False)`)
})

test('the virtual environment is the one named, the active one, that in cwd, or that beside the file', async () => {
  const cwd = project({ 'src/app.py': wsgiSource('sys.prefix') })
  const make = (name) => execFileSync(OLDEST, ['-m', 'venv', '--without-pip', join(cwd, name)])
  for (const [name, options] of [
    ['src/.venv', {}],
    ['venv', {}],
    ['.venv', {}],
    ['active', { env: { VIRTUAL_ENV: join(cwd, 'active') } }],
    ['named', { python: 'named', env: { VIRTUAL_ENV: join(cwd, 'active') } }],
    ['other', { python: 'other/bin/python' }],
  ]) {
    make(name)
    const { text } = await servedPython('src/app.py', {
      cwd,
      python: undefined,
      env: { VIRTUAL_ENV: '' },
      ...options,
    })
    expect(await text('/')).toBe(join(cwd, name))
  }
})

test.each([
  ['blog/blog/wsgi.py', 'blog/.venv', ['blog/blog']],
  ['api/src/app.py', 'api/venv', []],
  ['api/src/shop/web/main.py', 'api/.venv', ['api/src/shop', 'api/src/shop/web']],
])('%s finds %s at the top of its project', async (target, environment, packages) => {
  const markers = Object.fromEntries(packages.map((folder) => [`${folder}/__init__.py`, '']))
  const cwd = project({ [target]: wsgiSource('sys.prefix'), ...markers })
  execFileSync(OLDEST, ['-m', 'venv', '--without-pip', join(cwd, environment)])
  const { text } = await servedPython(target, { cwd, python: undefined, env: { VIRTUAL_ENV: '' } })
  expect(await text('/')).toBe(join(cwd, environment))
})

test.each([
  ['shop', {}, /No module named 'shop' is in \/.* Check the name/],
  ['shop.wsgi:app', { 'shop/__init__.py': '' }, /No module named 'shop.wsgi'/],
  ['shop.py', {}, /There is no file \/.*shop.py/],
  ['../shop', {}, /That is no target. Write package.module:name/],
  ['shop', { 'shop.py': 'import flask' }, /No module named 'flask'. Install it.*shop.py", line 1/s],
  ['shop', { 'shop.py': '\n1 / 0' }, /raised ZeroDivisionError.*shop.py", line 2/s],
  ['shop', { 'shop.py': 'def (' }, /raised SyntaxError/],
  ['shop', { 'shop.py': "raise SystemExit('set SECRET_KEY')" }, /SystemExit: set SECRET_KEY/],
  ['shop', { 'shop.py': "import os; print('last words'); os._exit(4)" }, /exited with code 4.*last words/s],
  ['shop', { 'shop.py': wsgiSource("''", 'api') }, /shop.py has no 'application' or 'app'.* It has api\./],
  ['shop:ap', { 'shop.py': wsgiSource() }, /has no 'ap'.* It has application\./],
  ['shop', { 'shop.py': 'app = {}' }, /a dict object, which is no app/],
  ['shop', { 'shop.py': 'def app(a, b, c, d): pass' }, /It takes \(a, b, c, d\), but a WSGI app/],
  ['shop:build', { 'shop.py': factory('build') }, /set the factory option or write shop:build\(\)/],
  ['shop:build(open)', { 'shop.py': factory('build') }, /arguments must be literals/],
  ['shop:build()', { 'shop.py': 'def build(): pass' }, /a NoneType object, which is no app/],
  ['shop.ini', { 'shop.ini': '' }, /needs PasteDeploy/],
])(
  '%s stops start-up with the interpreter, the cause and what to do (%#)',
  async (target, files, problem) => {
    const error = await servedPython(target, { cwd: project(files) }).catch((thrown) => thrown)
    expect(error).toMatchObject({ code: 'ERR_ASGI_STARTUP_FAILED', message: expect.stringMatching(problem) })
    expect(error.message).toContain(`"${target}" with ${OLDEST}`)
  },
)

test('a Python that is too old is told so, by a file that Python 3.4 could parse', async () => {
  // The real start-up file runs in an interpreter that gives another version as its own.
  const code =
    'import ast, runpy, sys; ast.parse(open(sys.argv[1]).read(), feature_version=(3, 4)); ' +
    'sys.version_info = (3, 9, 2); runpy.run_path(sys.argv[1], run_name="__main__")'
  const cwd = project({ old: `#!/bin/sh\nexec ${OLDEST} -c '${code}' "$@"` })
  chmodSync(join(cwd, 'old'), 0o755)
  await expect(servedPython('shop', { cwd, python: './old' })).rejects.toThrow(
    /with \/.*\/old\..*This is Python 3.9.2, and 3.10 or later is needed/s,
  )
})
