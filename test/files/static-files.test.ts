import { rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { mount, router, staticFiles, toNode, validate } from 'asgi-bridge'
import express from 'express'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { request } from '../support/clients.js'
import { listening, served } from '../support/servers.js'
import { capturedWarnings } from '../support/warnings.js'
import { clientFor, denialOf } from '../testing/client.js'
import { folderWith } from './folder.js'

const FILES = {
  'secret.txt': 'SECRET',
  'public-not/a.txt': 'SECRET',
  'public/index.html': 'home',
  'public/a.txt': 'a',
  'public/.env': 'SECRET',
  'public/.git/config': 'SECRET',
  'public/docs/index.html': 'docs',
  'public/bare/b.txt': 'b',
  'public/odd/index.html/c.txt': 'c',
}

async function site({ files = FILES, prefix = '/', ...options } = {}) {
  const outer = folderWith(files)
  const folder = join(outer, 'public')
  const { url, errors } = await served(router([mount(prefix, validate(staticFiles(folder, options)))]))
  return { outer, folder, errors, get: (path, init) => request(url, { path, ...init }) }
}

describe('names', () => {
  test.each([
    ['a b.txt', 'text/plain; charset=utf-8'],
    ['café 中.html', 'text/html; charset=utf-8'],
    ['PHOTO.JPG', 'image/jpeg'],
    ['100%25+#?.js', 'text/javascript; charset=utf-8'],
    ['a..b.wasm', 'application/wasm'],
    ['favicon.ico', 'image/vnd.microsoft.icon'],
    ['json', 'application/octet-stream'],
    ['a.constructor', 'application/octet-stream'],
  ])('%s is served as %s', async (name, type) => {
    const { get } = await site({ files: { [`public/${name}`]: 'é' } })
    expect(await get(`/${encodeURIComponent(name)}?v=1`)).toMatchObject({
      status: 200,
      text: 'é',
      headers: { 'content-type': type, 'content-length': '2', 'accept-ranges': 'bytes' },
    })
  })

  test('what is missing, hidden or no file is a 404, and no error', async () => {
    const { get, errors } = await site()
    const paths = [
      '/none',
      '/a.txt/',
      '/a.txt/b',
      '/.env',
      '/%2Eenv',
      '/.git/config',
      '/bare',
      '/bare/',
      '/odd/',
    ]
    for (const path of [...paths, '//a.txt', '/bare%2Fb.txt', '/a.txt%00', '/%ff', `/${'a'.repeat(5000)}`]) {
      expect([path, (await get(path)).status]).toEqual([path, 404])
    }
    expect((await get('*', { method: 'OPTIONS' })).status).toBe(404)
    expect(errors).toEqual([])
  })

  test('no spelling of a path reads outside the folder', async () => {
    const { get, outer, errors } = await site({ prefix: '/s' })
    const up = fc.constantFrom(
      '..',
      '%2e%2e',
      '.%2E',
      '%252e%252e',
      '%c0%ae%c0%ae',
      '.',
      '',
      'docs',
      '..;',
      '..%00',
    )
    const slash = fc.constantFrom('/', '//', '%2f', '%2F', '\\', '%5c', '%252f', '%c0%af')
    const target = fc.constantFrom('secret.txt', 'public-not/a.txt', 'public/.env', `${outer}/secret.txt`)
    const property = fc.asyncProperty(
      fc.array(fc.tuple(up, slash), { maxLength: 4 }),
      target,
      async (steps, name) => {
        expect((await get(`/s/${steps.flat().join('')}${name}`)).status).toBe(404)
      },
    )
    await fc.assert(property, { seed: 1, numRuns: 300 })
    expect(errors).toEqual([])
  })

  test('a link is followed only if it stays inside the folder', async () => {
    const { get, outer, folder } = await site()
    const links = {
      in: 'a.txt',
      dir: 'docs',
      out: '../secret.txt',
      up: outer,
      twin: '../public-not',
      loop: 'loop',
      dead: 'x',
    }
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, name))
    symlinkSync('../../secret.txt', join(folder, 'bare/index.html'))
    expect([(await get('/in')).text, (await get('/dir/')).text]).toEqual(['a', 'docs'])
    for (const path of ['/out', '/up/secret.txt', '/twin/a.txt', '/loop', '/dead', '/bare/']) {
      expect([path, (await get(path)).status]).toEqual([path, 404])
    }
  })

  test('a link that leads nowhere is logged, and what is missing behind a sound one is not', async () => {
    const warnings = capturedWarnings()
    const { get, folder } = await site()
    for (const [name, target] of Object.entries({ dead: 'unmounted', dir: 'docs' }))
      symlinkSync(target, join(folder, name))
    for (const path of ['/dead', '/dead/a.txt', '/dir/none']) expect((await get(path)).status).toBe(404)
    expect(warnings).toEqual(Array(2).fill(expect.stringContaining('"unmounted", which leads nowhere')))
  })

  // Other systems take no such name.
  test.runIf(process.platform === 'linux')('a name in Latin-1 is refused, so the log says why', async () => {
    const warnings = capturedWarnings()
    const { get, folder } = await site()
    writeFileSync(Buffer.concat([Buffer.from(folder), Buffer.from('/caf\xe9.txt', 'latin1')]), '')
    for (const path of ['/caf%E9.txt', '/th%E9.txt']) expect((await get(path)).status).toBe(404)
    expect(warnings).toEqual([expect.stringContaining('not UTF-8')])
  })

  test('followSymlinks opens the listed folders or all, and the log names it where it would have helped', async () => {
    const warnings = capturedWarnings()
    const outer = folderWith({ 'www/.env': '', 'lib/a.txt': 'a', 'lib-old/a.txt': 'old' })
    for (const name of ['lib', 'lib-old']) symlinkSync(`../${name}`, join(outer, 'www', name))
    const statuses = async (followSymlinks) => {
      const client = await clientFor(staticFiles(join(outer, 'www'), { followSymlinks }))
      return Promise.all(
        ['/lib/a.txt', '/lib-old/a.txt'].map(async (path) => (await client.fetch(path)).status),
      )
    }
    expect([await statuses(true), await statuses([join(outer, 'lib')])]).toEqual([
      [200, 200],
      [200, 404],
    ])
    expect(warnings).toEqual([expect.stringMatching(/lib-old.*followSymlinks option of staticFiles/)])
  })

  test('a hidden file is logged only if it exists', async () => {
    const warnings = capturedWarnings()
    const client = await clientFor(staticFiles(folderWith({ '.env': '' })))
    for (const path of ['/.env', '/.none']) expect((await client.fetch(path)).status).toBe(404)
    expect(warnings).toEqual([expect.stringMatching(/\.env": a name that begins with a dot/)])
  })

  test('the folder may be a link that moves, given as a URL', async () => {
    const outer = folderWith({ 'one/a.txt': '1', 'two/a.txt': '2' })
    const current = join(outer, 'current')
    symlinkSync('one', current)
    const client = await clientFor(staticFiles(pathToFileURL(`${current}/`)))
    expect(await (await client.fetch('/a.txt')).text()).toBe('1')
    rmSync(current)
    symlinkSync('two', current)
    expect(await (await client.fetch('/a.txt')).text()).toBe('2')
  })
})

describe('folders', () => {
  test('a folder is its index file', async () => {
    const { get } = await site()
    expect([(await get('/')).text, (await get('/docs/')).text]).toEqual(['home', 'docs'])
  })

  test('the index can be another file, or none', async () => {
    expect((await (await site({ index: 'b.txt' })).get('/bare/')).text).toBe('b')
    const { get } = await site({ index: false })
    expect([(await get('/')).status, (await get('/docs')).status]).toEqual([404, 404])
  })

  test("the redirect to the slash keeps the mount's prefix and the query", async () => {
    const { get } = await site({ prefix: '/my files' })
    expect(await get('/my%20files/docs?a=%20')).toMatchObject({
      status: 301,
      headers: { location: '/my%20files/docs/?a=%20' },
    })
    expect((await get('/my%20files')).headers.location).toBe('/my%20files/')
  })

  test('the redirect keeps rootPath', async () => {
    const client = await clientFor(staticFiles(folderWith(FILES)), { rootPath: '/proxy' })
    expect((await client.fetch('/public')).headers.get('location')).toBe('/proxy/public/')
  })

  test('the redirect never names another host', async () => {
    const { get } = await site({ prefix: '/:tenant' })
    expect((await get('/\\example.test/docs')).headers.location).toBe('/%5Cexample.test/docs/')
  })
})

test('a file answers other methods with 405, and a websocket is denied', async () => {
  const client = await clientFor(staticFiles(folderWith(FILES)))
  const { status, headers } = await client.fetch('/secret.txt', { method: 'DELETE' })
  expect([status, headers.get('allow')]).toEqual([405, 'GET, HEAD'])
  expect((await denialOf(client.websocket('/secret.txt'))).status).toBe(404)
})

test('inside Express, what is no file falls through, whatever the method', async () => {
  const files = toNode(staticFiles(join(folderWith(FILES), 'public')), { fallthrough: true })
  const { url } = await listening(
    express()
      .use('/s', files)
      .use((req, res) => res.send(`next ${req.method}`)),
  )
  expect((await request(`${url}/s/a.txt`)).text).toBe('a')
  expect((await request(`${url}/s/api`, { method: 'POST' })).text).toBe('next POST')
  expect((await request(`${url}/s/docs`)).headers.location).toBe('/s/docs/')
  expect((await request(`${url}/s`)).headers.location).toBe('/s/')
})

test.each([
  [{}, 'no-cache'],
  [{ maxAge: 90_500 }, 'public, max-age=90'],
  [{ maxAge: Number.POSITIVE_INFINITY, immutable: true }, 'public, max-age=2147483648, immutable'],
  [{ maxAge: 5000, headers: { 'Cache-Control': 'private' } }, 'private'],
  [{ headers: (path) => (path.endsWith('a.txt') ? { 'cache-control': 'no-store' } : undefined) }, 'no-store'],
])('the options %j give Cache-Control: %s', async (options, expected) => {
  const { get } = await site(options)
  expect((await get('/a.txt')).headers['cache-control']).toBe(expected)
  expect((await get('/')).status).toBe(200)
})

test.each([
  [{ maxAge: 600 }, /ignores maxAge: .*milliseconds/],
  [{ immutable: true }, /ignores immutable: it needs a maxAge/],
])('the options %j have no effect, and are warned of', (options, message) => {
  const warnings = capturedWarnings()
  staticFiles(folderWith(FILES), options)
  expect(warnings).toEqual([expect.stringMatching(message)])
})

test('a folder or an option that cannot work is refused at once', () => {
  const folder = folderWith(FILES)
  const calls = [
    [join(folder, 'typo')],
    [join(folder, 'secret.txt')],
    [join(folder, 'secret.txt/a')],
    [''],
    [undefined],
  ]
  for (const options of [{ maxAge: '1d' }, { index: '../x' }, { headers: 'a: b' }])
    calls.push([folder, options])
  for (const call of calls) {
    expect(() => staticFiles(...call)).toThrow(expect.objectContaining({ code: 'ERR_ASGI_INVALID_OPTION' }))
  }
})
