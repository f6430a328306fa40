import { buildEnviron, decodeEnviron, mount, router, scopeFromEnviron, splitPath } from 'asgi-bridge/web'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { httpScope } from '../support/apps.js'

const seeded = { seed: 3875, numRuns: 500 }
const percent = (bytes) => Array.from(bytes, (byte) => `%${byte.toString(16).padStart(2, '0')}`).join('')
const latin1 = (data) => Buffer.from(data).toString('latin1')

describe('the path table', () => {
  test.each([
    ['', '/a', '', '/a'],
    ['/', '/a', '', '/a'],
    ['/app', '/app/a', '/app', '/a'],
    ['/app/', '/app/a', '/app', '/a'],
    ['/app', '/app', '/app', ''],
    ['/app', '/app/', '/app', '/'],
    ['/app', '/app/app/a', '/app', '/app/a'],
    ['/app', '/apple', '/app', '/apple'],
    ['/product', '/products', '/product', '/products'],
    ['/app', '/app//a/../b', '/app', '//a/../b'],
  ])('root_path %j and path %j give %j and %j', (root_path, path, scriptName, pathInfo) => {
    const scope = httpScope(path, { root_path })
    expect(splitPath(scope)).toEqual({ scriptName, pathInfo })
    expect(buildEnviron(scope)).toMatchObject({ SCRIPT_NAME: scriptName, PATH_INFO: pathInfo })
  })
})

describe('buildEnviron', () => {
  test('every value is a byte string, the prefix too', () => {
    const environ = buildEnviron(httpScope('/%C3%A9/%E4%B8%AD?q=\xe4\xb8\xad', { root_path: '/é' }))
    expect(environ).toMatchObject({
      SCRIPT_NAME: '/\xc3\xa9',
      PATH_INFO: '/\xe4\xb8\xad',
      QUERY_STRING: 'q=\xe4\xb8\xad',
    })
    expect(decodeEnviron(environ.PATH_INFO)).toBe('/中')
  })

  test('bytes that are no UTF-8, and bad escapes, are kept', () => {
    const scope = httpScope('/%ff/%zz/100%')
    expect(scope.path).toBe('/\ufffd/%zz/100%')
    expect(buildEnviron(scope).PATH_INFO).toBe('/\xff/%zz/100%')
  })

  test('without raw_path, or with one that middleware has left behind, path counts', () => {
    expect(buildEnviron(httpScope('/', { path: '/café 5%', raw_path: null })).PATH_INFO).toBe(
      '/caf\xc3\xa9 5%',
    )
    expect(buildEnviron(httpScope('/old', { path: '/new' }))).toMatchObject({
      PATH_INFO: '/new',
      REQUEST_URI: '/new',
    })
  })

  test('cookies join with a semicolon, and other repeats with a comma', () => {
    const headers = ['cookie', 'accept'].flatMap((name) => [
      [name, 'a=1'],
      [name, 'b=2'],
    ])
    expect(buildEnviron(httpScope('/', { headers }))).toMatchObject({
      HTTP_COOKIE: 'a=1; b=2',
      HTTP_ACCEPT: 'a=1, b=2',
    })
  })

  test('a header cannot pass for another, set a variable or name a proxy', () => {
    const names = ['x-user', 'x_user', 'x.user', 'script_name', 'script-name', 'proxy', 'content_length']
    const environ = buildEnviron(httpScope('/a', { headers: names.map((name) => [name, name]) }))
    expect(Object.entries(environ).filter(([, value]) => names.includes(value))).toEqual([
      ['HTTP_X_USER', 'x-user'],
      ['HTTP_SCRIPT_NAME', 'script-name'],
    ])
  })

  test.each([
    [{ headers: [['host', 'example.com:81']] }, 'example.com', '81'],
    [{ headers: [['host', '[::1]']], scheme: 'https' }, '[::1]', '443'],
    [{ headers: [['host', 'a/b']], server: ['::1', 82] }, '[::1]', '82'],
    [{ server: ['/run/app.sock', null] }, 'localhost', '80'],
  ])('the server of %j is %s, port %s', (fields, SERVER_NAME, SERVER_PORT) => {
    expect(buildEnviron(httpScope('/', fields))).toMatchObject({ SERVER_NAME, SERVER_PORT })
  })
})

describe('scopeFromEnviron', () => {
  test('an empty path is the root, and empty CONTENT_ variables are no headers', () => {
    const scope = scopeFromEnviron({
      SCRIPT_NAME: '',
      CONTENT_TYPE: '',
      CONTENT_LENGTH: '',
      HTTP_PROXY: 'own',
    })
    expect(scope).toMatchObject({ method: 'GET', path: '/', root_path: '', headers: [], client: null })
  })

  test('REQUEST_URI gives raw_path only while it names the same path', () => {
    const environ = { SCRIPT_NAME: '/app', PATH_INFO: '/a/b' }
    expect(scopeFromEnviron({ ...environ, REQUEST_URI: '/app/a%2Fb?x' }).raw_path).toBe('/app/a%2Fb')
    expect(scopeFromEnviron({ ...environ, REQUEST_URI: '/rewritten' }).raw_path).toBe('/app/a/b')
  })
})

describe('for any bytes', () => {
  const prefix = fc.array(fc.stringMatching(/^[a-zé中 %]{1,5}$/), { minLength: 1, maxLength: 3 })
  const segments = fc.array(fc.uint8Array({ maxLength: 6 }), { maxLength: 4 })

  test('SCRIPT_NAME + PATH_INFO under a mount gives the path back', async () => {
    await fc.assert(
      fc.asyncProperty(prefix, segments, async (names, rest) => {
        const parts = [...names.map((name) => Buffer.from(name)), ...rest]
        const scope = httpScope(parts.map((part) => `/${percent(part)}`).join(''))
        const seen = {}
        const app = names.reduceRight(
          (inner, name) => router([mount(name, inner)]),
          async (mounted) => Object.assign(seen, buildEnviron(mounted), splitPath(mounted)),
        )
        await app(scope, undefined, async () => {})
        expect(seen.SCRIPT_NAME).toBe(latin1(`/${names.join('/')}`))
        expect(seen.SCRIPT_NAME + seen.PATH_INFO).toBe(parts.map((part) => `/${latin1(part)}`).join(''))
        expect(seen.scriptName + seen.pathInfo).toBe(scope.path)
      }),
      seeded,
    )
  })

  test('scope to environ and back keeps the request', () => {
    const bytes = fc.uint8Array({ min: 33, maxLength: 8 }).map(latin1)
    const name = fc.oneof(fc.stringMatching(/^x-[a-z0-9-]{1,6}$/), fc.constantFrom('content-type', 'cookie'))
    const request = fc.record({
      method: fc.constantFrom('GET', 'POST', 'PROPFIND'),
      scheme: fc.constantFrom('http', 'https'),
      http_version: fc.constantFrom('1.0', '1.1', '2'),
      query_string: bytes,
      client: fc.tuple(fc.oneof(fc.ipV4(), fc.ipV6()), fc.nat(65535)),
      server: fc.tuple(fc.constantFrom('127.0.0.1', '::1'), fc.integer({ min: 1, max: 65535 })),
      headers: fc.uniqueArray(fc.tuple(name, bytes.filter(Boolean)), { selector: ([key]) => key }),
    })
    fc.assert(
      fc.property(prefix, segments, request, (names, rest, fields) => {
        const target = [...names.map((each) => Buffer.from(each)), ...rest]
          .map((part) => `/${percent(part)}`)
          .join('')
        const scope = httpScope(target, { ...fields, root_path: `/${names.join('/')}` })
        expect(scopeFromEnviron(buildEnviron(scope))).toEqual(scope)
      }),
      seeded,
    )
  })
})
