import { buildEnviron, fromFetch, fromNode, mount, proxyHeaders, router, validate } from 'asgi-bridge'
import express from 'express'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { httpApp, replyJson } from '../support/apps.js'
import { request } from '../support/clients.js'
import { served } from '../support/servers.js'

const ALL = ['for', 'proto', 'host', 'port', 'prefix'].map((name) => `X-Forwarded-${name}`)
const trusted = ['10.0.0.0/8']
const FORWARDED = { trusted, headers: ['Forwarded'] }

/** The scope that the app gets, or the status that is sent in its place. */
async function through(headers, options = { trusted, headers: ALL }, fields = {}) {
  let outcome
  const scope = Object.freeze({
    type: 'http',
    method: 'GET',
    scheme: 'http',
    path: '/a',
    raw_path: '/a',
    root_path: '',
    query_string: '',
    client: ['10.0.0.1', 5000],
    server: ['10.0.0.2', 8000],
    headers: Object.freeze([
      ['host', 'inner:8000'],
      ...(Array.isArray(headers) ? headers : Object.entries(headers)),
    ]),
    ...fields,
  })
  const app = async (seen) => {
    outcome = { ...seen, header: Object.fromEntries(seen.headers) }
  }
  await proxyHeaders(app, options)(scope, undefined, async ({ status }) => {
    outcome ??= status
  })
  return outcome
}

const clientOf = async (value, options) => (await through({ 'x-forwarded-for': value }, options)).client

describe('trust', () => {
  const forged = {
    'x-forwarded-for': '1.1.1.1',
    'x-forwarded-proto': 'https',
    forwarded: '"',
    'x-forwarded-user': 'a',
  }

  test.each([{}, { trusted: [] }, { trusted: ['loopback', 'unix'] }])(
    'the headers of a peer that is not trusted are removed unread: %j',
    async (options) => {
      const { client, scheme, headers } = await through(forged, options)
      expect([client, scheme, headers]).toEqual([['10.0.0.1', 5000], 'http', [['host', 'inner:8000']]])
    },
  )

  test('by default a trusted peer is believed about the address and the scheme alone', async () => {
    const { header, root_path } = await through(
      { ...forged, 'x-forwarded-host': 'evil', 'x-forwarded-prefix': '/evil' },
      { trusted },
    )
    const { forwarded: _, ...believed } = forged
    expect([header, root_path]).toEqual([{ host: 'inner:8000', ...believed }, ''])
  })

  test('an IPv4 peer of a dual-stack socket matches its range, and one with no address matches nothing', async () => {
    const from = async (client) =>
      (await through(forged, { trusted: [...trusted, 'unix'] }, { client })).scheme
    expect([await from(['::ffff:10.0.0.1', 1]), await from(null)]).toEqual(['https', 'http'])
  })

  test('lists may be typed with spaces', async () => {
    const options = {
      trusted: ' loopback , 10.0.0.1 10.0.0.9,',
      headers: 'X-Forwarded-For, x-forwarded-host',
    }
    expect(await clientOf('1.1.1.1, 10.0.0.9', options)).toEqual(['1.1.1.1', 0])
  })

  test.each([
    { trusted: ['proxy.example'] },
    { trusted: ['10.0.0.0/33'] },
    { trusted: '1' },
    { trusted: true },
    { trusted, count: 0 },
    { count: 1 },
    { trusted, headers: ['x-real-ip'] },
    { trusted, headers: ['forwarded', 'x-forwarded-for'] },
  ])('options that cannot work are refused at once: %j', (options) => {
    expect(() => proxyHeaders(async () => {}, options)).toThrow(
      expect.objectContaining({ code: 'ERR_ASGI_INVALID_OPTION' }),
    )
  })
})

describe('the client', () => {
  test.each([
    ['1.1.1.1, 2.2.2.2, 10.0.0.7', ['2.2.2.2', 0]],
    ['10.0.0.8, 10.0.0.7', ['10.0.0.8', 0]],
    ['', ['10.0.0.1', 5000]],
    ['2.2.2.2:4711', ['2.2.2.2', 4711]],
    ['[2001:db8::1]:4711', ['2001:db8::1', 4711]],
    ['::ffff:2.2.2.2', ['::ffff:2.2.2.2', 0]],
    ['"2.2.2.2"', ['2.2.2.2', 0]],
    ['1.1.1.1, unknown', null],
    ['1.1.1.1, unix:', null],
  ])(
    'is the first address from the right that is no proxy, or else the leftmost: %j',
    async (value, client) => {
      expect(await clientOf(value)).toEqual(client)
    },
  )

  test('repeated lines are one list', async () => {
    const lines = ['1.1.1.1', '2.2.2.2', '10.0.0.7'].map((value) => ['x-forwarded-for', value])
    expect((await through(lines)).client[0]).toBe('2.2.2.2')
  })

  test('a count believes that many proxies, whatever their addresses', async () => {
    const chain = '1.1.1.1, 2.2.2.2, 10.0.0.3'
    const seen = await Promise.all([1, 2, 9].map((count) => clientOf(chain, { trusted, count })))
    expect(seen.map(([address]) => address)).toEqual(['10.0.0.3', '2.2.2.2', '1.1.1.1'])
  })

  test('* trusts any peer, but not what the client wrote', async () => {
    expect(await clientOf('1.1.1.1, 2.2.2.2', { trusted: '*' })).toEqual(['2.2.2.2', 0])
  })

  test('whatever a client writes ahead of its own address is cut off', async () => {
    await fc.assert(
      fc.asyncProperty(fc.string(), async (own) => {
        const { client, header } = await through({ 'x-forwarded-for': `${own}, 2.2.2.2` })
        expect([client[0], header['x-forwarded-for']]).toEqual(['2.2.2.2', '2.2.2.2'])
      }),
      { seed: 1 },
    )
  })
})

describe('scheme, host and prefix', () => {
  test('a websocket gets wss, not https', async () => {
    expect((await through({ 'x-forwarded-proto': 'HTTPS' }, undefined, { type: 'websocket' })).scheme).toBe(
      'wss',
    )
  })

  test('of a list, the entry counts that stands as deep as the client', async () => {
    const schemeOf = async (chain) =>
      (await through({ 'x-forwarded-for': chain, 'x-forwarded-proto': 'https, http' })).scheme
    expect([await schemeOf('2.2.2.2'), await schemeOf('2.2.2.2, 10.0.0.7')]).toEqual(['http', 'https'])
  })

  test.each([
    [{ host: 'example.com:8443', port: '9' }, 'example.com:8443'],
    [{ host: 'example.com', port: '8443' }, 'example.com:8443'],
    [{ host: 'example.com:443', proto: 'https' }, 'example.com'],
    [{ host: '[::1]:81' }, '[::1]:81'],
    [{ port: '81' }, 'inner:81'],
  ])('%j makes the Host %s', async (claims, host) => {
    const headers = Object.entries(claims).map(([name, value]) => [`x-forwarded-${name}`, value])
    expect((await through(headers)).headers.filter(([name]) => name === 'host')).toEqual([['host', host]])
  })

  test('a prefix becomes root_path, and is put back on the path', async () => {
    expect(await through({ 'x-forwarded-prefix': '/caf%C3%A9/' })).toMatchObject({
      root_path: '/café',
      path: '/café/a',
      raw_path: '/caf%C3%A9/a',
    })
  })

  test("a prefix goes before a mount, and takes the place of the server's rootPath", async () => {
    const mirror = validate(
      httpApp(({ root_path, path }, _receive, send) => replyJson(send, [root_path, path])),
    )
    const mounted = await served(
      router([mount('/m', proxyHeaders(mirror, { trusted: 'loopback', headers: ALL }))]),
    )
    const rooted = await served(mirror, {
      rootPath: '/root',
      trustedProxies: 'loopback',
      trustedProxyHeaders: ALL,
    })
    const ask = async ({ url }) =>
      JSON.parse((await request(`${url}/m/a`, { headers: { 'x-forwarded-prefix': '/p' } })).text)
    expect([await ask(mounted), await ask(rooted)]).toEqual([
      ['/p/m', '/p/m/a'],
      ['/p', '/p/m/a'],
    ])
  })
})

describe('Forwarded', () => {
  test('the element of the outermost trusted proxy counts', async () => {
    const own = 'for=1.1.1.1;host=evil'
    const believed =
      'For="[2001:db8::1]:4711";proto=https;host="example.com:8443";note="a,b", for=10.0.0.7;proto=http'
    expect(await through({ forwarded: `${own}, ${believed}` }, FORWARDED)).toMatchObject({
      client: ['2001:db8::1', 4711],
      scheme: 'https',
      header: { host: 'example.com:8443', forwarded: believed },
    })
  })

  test('a hidden client has no address, and an element without one keeps the peer', async () => {
    expect((await through({ forwarded: 'for=_hidden' }, FORWARDED)).client).toBeNull()
    expect((await through({ forwarded: 'proto=https' }, FORWARDED)).client[0]).toBe('10.0.0.1')
  })

  test('any text gives a scope or a 400', async () => {
    const text = fc.array(fc.constantFrom(...'",;= \\', 'for', 'host', '1.1.1.1', '__proto__'))
    await fc.assert(
      fc.asyncProperty(text, async (parts) => {
        const outcome = await through({ forwarded: parts.join('') }, FORWARDED)
        expect(outcome.type ?? outcome).toBeOneOf(['http', 400])
      }),
      { seed: 1, numRuns: 500 },
    )
  })
})

test.each([
  ['x-forwarded-for', '"2.2.2.2'],
  ['x-forwarded-for', 'nonsense'],
  ['x-forwarded-for', '2.2.2.2:99999'],
  ['x-forwarded-proto', 'ftp'],
  ['x-forwarded-host', 'a/b'],
  ['x-forwarded-port', 'http'],
  ['x-forwarded-prefix', '//evil.example'],
  ['x-forwarded-prefix', '/\\evil.example'],
  ['x-forwarded-prefix', '/a/%2e./b'],
  ['x-forwarded-prefix', 'https://evil.example'],
  ['forwarded', 'for'],
  ['forwarded', 'for = 2.2.2.2'],
  ['forwarded', 'for="2.2.2.2'],
  ['forwarded', 'for=2.2.2.2;for=3.3.3.3'],
])('a malformed %s from a trusted proxy is a 400: %s', async (name, value) => {
  expect(await through({ [name]: value }, name === 'forwarded' ? FORWARDED : undefined)).toBe(400)
})

describe('wrapped apps', () => {
  const headers = {
    'x-forwarded-for': '1.1.1.1, 203.0.113.7',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'example.com:8443',
    'x-forwarded-prefix': '/shop',
  }
  const behindProxy = async (app, options = { trustedProxies: ['loopback'], trustedProxyHeaders: ALL }) =>
    JSON.parse((await request(`${(await served(app, options)).url}/a`, { headers })).text)

  test.each([false, true])('Express gets the result, with trust proxy %s', async (trust) => {
    const app = express().set('trust proxy', trust)
    app.get('/a', (req, res) => res.json([req.ip, req.secure, req.host, req.baseUrl, req.originalUrl]))
    expect(await behindProxy(fromNode(app))).toEqual([
      '203.0.113.7',
      true,
      'example.com:8443',
      '/shop',
      '/shop/a',
    ])
  })

  test('a fetch handler gets it in the URL', async () => {
    const app = fromFetch(({ url }) => Response.json(url), { stripPrefix: false })
    expect(await behindProxy(app)).toBe('https://example.com:8443/shop/a')
  })

  test('a gateway gets it in the environ', async () => {
    expect(
      await behindProxy(httpApp((scope, _receive, send) => replyJson(send, buildEnviron(scope)))),
    ).toMatchObject({
      REMOTE_ADDR: '203.0.113.7',
      SERVER_NAME: 'example.com',
      SERVER_PORT: '8443',
      SCRIPT_NAME: '/shop',
      PATH_INFO: '/a',
    })
  })

  test('without trustedProxies, serve believes nothing and leaves the headers to the app', async () => {
    const app = express().use((req, res) => res.json([req.ip, req.get('x-forwarded-for')]))
    expect(await behindProxy(fromNode(app), {})).toEqual(['127.0.0.1', headers['x-forwarded-for']])
  })
})
