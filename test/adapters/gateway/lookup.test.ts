import { execFileSync } from 'node:child_process'
import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { fromCgi, mount, router, staticFiles } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { capturedWarnings } from '../../support/warnings.js'
import { loggedError, site, variablesOf } from '../cgi/scripts.js'
import { ADAPTERS, SCRIPT, treeWith } from './folders.js'

const BROWSER = { headers: { accept: 'text/html,application/xhtml+xml,*/*;q=0.8' } }

describe.each(Object.keys(ADAPTERS))('%s', (name) => {
  /** `options` may be a function of the root and the folder around it. */
  async function app(options = {}) {
    const scripts = ['index.cgi', 'front.cgi', 'é a.cgi', 'both/index.cgi', 'old.cgi.bak', '.private/a.cgi']
    const pages = [
      'manual/index.html',
      'manual/home.htm',
      'both/index.html',
      'bare/a.txt',
      'style.css',
      '.env',
    ]
    const base = treeWith(
      {
        ...Object.fromEntries(scripts.map((file) => [`www/${file}`, SCRIPT])),
        ...Object.fromEntries(pages.map((file) => [`www/${file}`, file])),
        'lib/a.cgi': SCRIPT,
        'lib/a.css': 'linked',
        'lib-old/a.cgi': SCRIPT,
      },
      {
        'www/lib': 'lib',
        'www/old': 'lib-old',
        'www/bare/index.html': 'www/old.cgi.bak',
        'lib/further': 'lib-old',
        'www/dead': 'unmounted',
        'www/loop.cgi': 'www/loop.cgi',
        current: 'lib',
      },
    )
    const root = join(base, 'www')
    execFileSync('mkfifo', [join(root, 'pipe')])
    const warnings = capturedWarnings()
    const given = typeof options === 'function' ? options(root, base) : options
    const gateway = (await ADAPTERS[name]())({ root, files: staticFiles(root), ...given })
    const server = await site(router([mount('/app', gateway)]))
    const statuses = (paths) =>
      Promise.all(paths.map(async (path) => (await server.get(`/app${path}`)).status))
    return { ...server, warnings, statuses }
  }

  describe('a folder', () => {
    test.each([undefined, 'front.cgi'])(
      'with only an index.html is that page, with the index %s',
      async (index) => {
        const { get, warnings } = await app({ index })
        expect(await get('/app/manual/')).toMatchObject({ status: 200, text: 'manual/index.html' })
        expect(await get('/app/manual?a')).toMatchObject({
          status: 308,
          headers: { location: '/app/manual/?a' },
        })
        expect(warnings).toEqual([])
      },
    )

    test('runs its index script before it shows its page', async () => {
      expect(variablesOf(await (await app()).get('/app/both/')).SCRIPT_NAME).toBe('/app/both/index.cgi')
    })

    test('has the page that staticFiles is set to', async () => {
      const named = await app((root) => ({ files: staticFiles(root, { index: 'home.htm' }) }))
      const none = await app((root) => ({ files: staticFiles(root, { index: false }) }))
      expect([(await named.get('/app/manual/')).text, await none.statuses(['/manual/'])]).toEqual([
        'manual/home.htm',
        [404],
      ])
    })

    test('whose page is a link to source does not show it', async () => {
      const { get, statuses } = await app()
      expect(await statuses(['/bare/', '/bare'])).toEqual([404, 404])
      expect((await get('/app/bare/index.html')).text).not.toContain('SECRET')
    })
  })

  describe('the bare mount', () => {
    test.each([{}, { index: 'front.cgi' }])('sends a browser to its slash, with %j', async (options) => {
      const { get } = await app(options)
      for (const method of ['GET', 'HEAD']) {
        expect(await get('/app?a=1', { ...BROWSER, method })).toMatchObject({
          status: 308,
          headers: { location: '/app/?a=1', vary: 'Accept' },
        })
      }
      expect((await get('/app/', BROWSER)).status).toBe(200)
    })

    test.each([
      {},
      { headers: { accept: '*/*' } },
      { headers: { accept: 'application/json, text/html; q=0' } },
      { ...BROWSER, method: 'POST' },
    ])('answers %j at once', async (request) => {
      expect((await (await app()).get('/app', request)).status).toBe(200)
    })

    test('of one script answers a browser at once', async () => {
      const { get } = await app((root) => ({
        root: undefined,
        files: undefined,
        script: join(root, 'front.cgi'),
      }))
      expect((await get('/app', BROWSER)).status).toBe(200)
    })
  })

  test('the front controller gets the root and each path that names no file', async () => {
    const { get } = await app({ index: './front.cgi' })
    for (const [path, PATH_INFO] of [
      ['/', ''],
      ['/p.git/tree', '/p.git/tree'],
      ['/style.css/a', '/style.css/a'],
    ]) {
      expect(variablesOf(await get(`/app${path}`))).toMatchObject({
        SCRIPT_NAME: '/app/front.cgi',
        PATH_INFO,
      })
    }
    expect((await get('/app/style.css')).text).toBe('style.css')
  })

  describe('rewrite', () => {
    test("gives a script and a query, before the request's own, and leaves REQUEST_URI", async () => {
      const { get } = await app({ rewrite: (path) => `/front.cgi/more?id=${encodeURIComponent(path)}` })
      expect(variablesOf(await get('/app/caf%C3%A9%26?do=edit'))).toMatchObject({
        SCRIPT_NAME: '/app/front.cgi',
        PATH_INFO: '/more',
        QUERY_STRING: 'id=%2Fcaf%C3%A9%26&do=edit',
        REQUEST_URI: '/app/caf%C3%A9%26?do=edit',
      })
    })

    test('may be asynchronous, leave out the first slash, and give text that a URL cannot hold', async () => {
      const { get } = await app({ rewrite: async (path, scope) => `é a.cgi?${scope.method}=${path}` })
      expect(variablesOf(await get('/app/%C3%A9%20%23%0D%0A%3F'))).toMatchObject({
        SCRIPT_NAME: '/app/é a.cgi',
        QUERY_STRING: 'GET=/%C3%A9%20%23%0D%0A?',
      })
    })

    test('is asked only about what names no file, and before the front controller', async () => {
      const asked = []
      const { get } = await app({ index: 'front.cgi', rewrite: (path) => void asked.push(path) })
      for (const path of ['/style.css', '/index.cgi/a', '/manual/', '/manual', '']) await get(`/app${path}`)
      expect(variablesOf(await get('/app/none')).SCRIPT_NAME).toBe('/app/front.cgi')
      expect(asked).toEqual(['/', '/none'])
    })

    test('leaves a path that it gives back unchanged to the front controller', async () => {
      const rewrite = (path) => path.replace(/^\/old\//, '/index.cgi/')
      const { get, warnings } = await app({ index: 'front.cgi', rewrite })
      for (const path of ['/', '/posts/1', '/100%25%3F'])
        expect(variablesOf(await get(`/app${path}`)).SCRIPT_NAME).toBe('/app/front.cgi')
      expect(warnings).toEqual([])
    })

    test.each([
      ['/?id=1', 'front.cgi', '/app/front.cgi'],
      ['?id=1', 'front.cgi', '/app/front.cgi'],
      ['/?id=1', undefined, '/app/index.cgi'],
      ['/both?id=1', 'front.cgi', '/app/both/index.cgi'],
    ])('to the folder %s, with the index %s, runs %s', async (target, index, SCRIPT_NAME) => {
      const { get } = await app({ index, rewrite: () => target })
      expect(variablesOf(await get('/app/a'))).toMatchObject({ SCRIPT_NAME, QUERY_STRING: 'id=1' })
    })

    test('may name a plain file', async () => {
      const { get } = await app({ rewrite: (path) => path.replace(/\.\d+\.css$/, '.css') })
      expect((await get('/app/style.123.css')).text).toBe('style.css')
    })

    test.each([
      '/none.cgi',
      '/../lib/a.cgi',
      '/%2e%2e/lib/a.cgi',
      '/lib/a.cgi',
      '/front.cgi/../x',
      '/front.cgi%00',
      '/old.cgi.bak',
      'http://a.test/',
    ])('to %s is a 404 with a line in the log', async (target) => {
      const { statuses, warnings } = await app({ index: 'front.cgi', rewrite: () => target })
      expect(await statuses(['/a'])).toEqual([404])
      expect(warnings.at(-1)).toMatch(/rewrite option .* no script or file/)
    })

    test('that gives no string is a 500 that says so', async () => {
      const server = await app({ rewrite: () => ({ path: '/front.cgi' }) })
      expect(await server.statuses(['/a'])).toEqual([500])
      expect((await loggedError(server)).message).toMatch(/result of rewrite must be a path/)
    })
  })

  describe('followSymlinks', () => {
    const PATHS = ['/lib/a.cgi', '/lib/a.css', '/old/a.cgi', '/lib/further/a.cgi']

    test.each([
      ['false', () => false, [404, 404, 404, 404]],
      ['true', () => true, [200, 200, 200, 200]],
      ['a list', (base) => [join(base, 'lib')], [200, 200, 404, 404]],
      [
        'a list with the URL of a link',
        (base) => [pathToFileURL(join(base, 'current'))],
        [200, 200, 404, 404],
      ],
      ['one folder', (base) => join(base, 'lib/'), [200, 200, 404, 404]],
    ])('as %s follows those links and no others', async (_, value, expected) => {
      const { statuses, warnings } = await app((root, base) => {
        const followSymlinks = value(base)
        return { followSymlinks, files: staticFiles(root, { followSymlinks }) }
      })
      expect(await statuses(PATHS)).toEqual(expected)
      expect(warnings.length).toBe(expected.filter((status) => status === 404).length)
    })

    test('that staticFiles lacks is named in the log', async () => {
      const { statuses, warnings } = await app({ followSymlinks: true })
      expect(await statuses(['/lib/a.css'])).toEqual([404])
      expect(warnings).toEqual([expect.stringContaining('followSymlinks option of staticFiles()')])
    })

    test.each([
      ['true', /no such folder/],
      [1, /ignores 1/],
    ])('as %j follows nothing, and is warned of', async (followSymlinks, message) => {
      const { statuses, warnings } = await app({ followSymlinks })
      expect(warnings).toEqual([expect.stringMatching(message)])
      expect(await statuses(['/lib/a.cgi'])).toEqual([404])
    })
  })

  test.each([
    ['/lib/a.cgi', {}, `followSymlinks option of ${name}()`],
    ['/.env', {}, 'begins with a dot'],
    ['/.private/a.cgi/more', {}, 'begins with a dot'],
    ['/old.cgi.bak', {}, 'copy of a script'],
    ['//style.css', {}, 'empty or "." segment'],
    ['/manual%2Fhome.htm', {}, 'encoded slash'],
    ['/pipe', {}, 'no regular file'],
    ['/dead/a.css', {}, 'unmounted", which leads nowhere'],
    ['/loop.cgi', {}, 'which leads nowhere'],
    ['/style.css', { files: undefined }, 'files: staticFiles(root)'],
    ['/manual/', { files: undefined }, 'files: staticFiles(root)'],
  ])('%s exists and is refused, so the log says why', async (path, options, cause) => {
    const { statuses, warnings } = await app(options)
    expect([await statuses([path]), warnings]).toEqual([[404], [expect.stringContaining(cause)]])
  })

  // Other systems take no such name.
  test.runIf(process.platform === 'linux')('a name in Latin-1 is refused, so the log says why', async () => {
    const { statuses, warnings } = await app((root) => {
      writeFileSync(Buffer.concat([Buffer.from(root), Buffer.from('/caf\xe9.cgi', 'latin1')]), SCRIPT)
    })
    expect(await statuses(['/caf%E9.cgi/a', '/th%E9.cgi'])).toEqual([404, 404])
    expect(warnings).toEqual([expect.stringContaining('not UTF-8')])
  })

  test('what does not exist is not logged', async () => {
    const { statuses, warnings } = await app()
    expect([await statuses(['/none', '/.git/HEAD', '//none']), warnings]).toEqual([[404, 404, 404], []])
  })

  test('an env that is a Map is warned of', async () => {
    const { warnings } = await app({ env: new Map([['A', '1']]) })
    expect(warnings).toEqual([expect.stringMatching(/ignores env: .*plain object/)])
  })

  test('options that need a root are warned of beside a script', async () => {
    const { warnings } = await app((root) => ({
      root: undefined,
      script: join(root, 'front.cgi'),
      rewrite() {},
    }))
    expect(warnings).toEqual(
      ['files', 'rewrite'].map((option) => `${name}() ignores ${option}: it needs root in place of script.`),
    )
  })
})

describe('with a stray execute bit', () => {
  async function executable(name, content) {
    const root = treeWith({ [name]: content })
    chmodSync(join(root, name), 0o755)
    return (await site(fromCgi({ root, files: staticFiles(root) }))).get(`/${name}`)
  }

  test.each(['style.css', 'app.JS', 'a.png', 'a.woff2', 'a.ico', 'a.html', 'a.txt', 'a.js.map'])(
    '%s is served',
    async (name) => {
      expect(await executable(name, 'MZ')).toMatchObject({ status: 200, text: 'MZ' })
    },
  )

  test.each([
    ...['a.scss', 'a.srt', 'a.deb', 'a.odt', 'README', 'LICENSE'].map((name) => [name, 'text']),
    ...['a.dat', 'a.mo', 'a.bin'].map((name) => [name, 'ab\0\x01']),
  ])('%s, which holds %j, is served', async (name, text) => {
    expect(await executable(name, text)).toMatchObject({ status: 200, text })
  })

  test('a script in UTF-16, which lacks its #! line, is not shown', async () => {
    for (const text of ['\ufeffSECRET', 'SECRET'])
      expect((await executable('a.ps1', Buffer.from(text, 'utf16le'))).status).toBe(502)
  })

  test.each(['a.pl', 'a.py', 'a.php', 'a.sh'])('%s, which lacks its #! line, is not shown', async (name) => {
    expect((await executable(name, 'SECRET')).status).toBe(502)
  })

  test('a program named like an asset still runs', async () => {
    expect(variablesOf(await executable('style.css', SCRIPT)).SCRIPT_NAME).toBe('/style.css')
  })
})

test('fromCgi warns of an index that is not there', () => {
  const warnings = capturedWarnings()
  fromCgi({ root: treeWith({}), index: 'none.cgi' })
  expect(warnings).toEqual([expect.stringMatching(/ignores index: .*"none.cgi"/)])
})

test.each([[['perl']], [new Map([['.pl', 'perl']])]])('interpreters as %o is warned of', (interpreters) => {
  const warnings = capturedWarnings()
  fromCgi({ root: treeWith({}), interpreters })
  expect(warnings).toEqual([expect.stringMatching(/ignores interpreters: .*plain object/)])
})

test('an empty list of extensions is warned of, and shows no source', async () => {
  const warnings = capturedWarnings()
  const root = treeWith({ 'a.php': 'SECRET' })
  const adapter = await ADAPTERS.fromFastCgi()
  const { get } = await site(adapter({ root, extensions: [], files: staticFiles(root) }))
  expect(variablesOf(await get('/a.php')).SCRIPT_NAME).toBe('/a.php')
  expect(warnings).toEqual([expect.stringContaining('ignores extensions')])
})

test('with an index that is no script, the root keeps its own, and the log says why', async () => {
  const warnings = capturedWarnings()
  const { get } = await site(
    fromCgi({ root: treeWith({ 'index.cgi': SCRIPT, 'a.html': '' }), index: 'a.html' }),
  )
  expect(variablesOf(await get('/')).SCRIPT_NAME).toBe('/index.cgi')
  expect(warnings).toEqual([expect.stringMatching(/index option .*a\.html", which is no script/)])
})

test("an asset with a script's extension inside its name is served, and an archive is not", async () => {
  capturedWarnings()
  const root = treeWith({ 'messages.pl.js': '', 'a.pl.gz': '', 'a.pl.txt': '' })
  const { get } = await site(fromCgi({ root, interpreters: { '.pl': 'perl' }, files: staticFiles(root) }))
  const responses = await Promise.all(['/messages.pl.js', '/a.pl.gz', '/a.pl.txt'].map((path) => get(path)))
  expect(responses.map(({ status }) => status)).toEqual([200, 404, 404])
})
