import { once } from 'node:events'
import { fromProxy } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { signal } from '../../support/apps.js'
import { handshake, rawConnection, request } from '../../support/clients.js'
import { listening, served } from '../../support/servers.js'
import { mirror, proxied } from './upstreams.js'

const lines = (names) => names.map((name) => `${name}: theirs\r\n`).join('')
const CARRIERS = {
  "a request's head": (fields) => `GET /api/a HTTP/1.1\r\nHost: a\r\n${fields}\r\n`,
  'a handshake': (fields) => handshake('/api/a', fields),
  "a request's trailers": (fields) =>
    `POST /api/a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n${fields}\r\n`,
}

/** The fields that reach the upstream, of its head and its trailers. */
async function arriving(text, options) {
  const seen = signal()
  const note = ({ rawHeaders, rawTrailers }) => {
    const raw = [...rawHeaders, ...rawTrailers]
    seen.resolve(raw.flatMap((name, i) => (i % 2 ? [] : [[name.toLowerCase(), raw[i + 1]]])))
  }
  const upstream = await listening((req) => once(req.resume(), 'end').then(() => note(req)))
  upstream.server.on('upgrade', note)
  await rawConnection((await proxied(upstream.url, options)).port, text)
  return seen
}

const theirs = (fields) => fields.flatMap(([name, value]) => (value === 'theirs' ? [name] : []))

describe.each(Object.entries(CARRIERS))('in %s', (_name, carrying) => {
  test('a client cannot speak for the proxy, and other headers pass', async () => {
    const forged = `SCRIPT_NAME script_name PATH_INFO REMOTE_USER REMOTE_ADDR X-Forwarded-For X_Forwarded_For X-Forwarded_Proto
      X.Forwarded.Host X_Forwarded_Prefix X_Forwarded_User X_Real_IP Content_Length Transfer_Encoding Proxy Forwarded`
    const others = ['x_custom', 'api_key', 'x.y', 'remote-user', 'x-forwarded-user', 'x-real-ip']
    expect(theirs(await arriving(carrying(lines([...forged.split(/\s+/), ...others]))))).toEqual(others)
  })

  test.each([
    ['an object', { 'X-User': 'ours', 'X-Role': undefined }],
    ['a function', ({ path }) => ({ 'X-User': path === '/api/a' ? 'ours' : '', 'X-Role': undefined })],
  ])('what headers sets or removes, as %s, a client cannot send in any spelling', async (_form, headers) => {
    const fields = await arriving(carrying(lines(['X-User', 'X_User', 'x-role', 'X.Role'])), { headers })
    expect(fields.filter(([name]) => /user|role/.test(name))).toEqual([['x-user', 'ours']])
  })
})

describe('headers as a function', () => {
  test('it is asked for each request, and may give pairs, a Headers or nothing', async () => {
    const given = {
      pairs: [['x-a', '1']],
      instance: new Headers({ 'x-a': '2' }),
      list: { 'x-a': ['3', '4'] },
    }
    const { url } = await proxied((await mirror()).url, { headers: (scope) => given[scope.query_string] })
    const seen = async (query) => JSON.parse((await request(`${url}/api?${query}`)).text).headers['x-a']
    expect(await Promise.all(['pairs', 'instance', 'list', 'none'].map(seen))).toEqual([
      '1',
      '2',
      '3, 4',
      undefined,
    ])
  })

  test('it can replace Host, and remove a forwarded header', async () => {
    const headers = () => ({ host: 'inner.example', 'x-forwarded-for': undefined })
    const seen = JSON.parse(
      (await request(`${(await proxied((await mirror()).url, { headers })).url}/api`)).text,
    )
    expect([seen.headers.host, seen.headers['x-forwarded-for']]).toEqual(['inner.example', undefined])
  })

  test.each([
    ['throws', () => JSON.parse('{'), /JSON/],
    ['is async', () => Promise.reject(new Error('late')), /headers must be .* at once/],
    ["puts a client's line break in a value", ({ path }) => ({ 'x-path': path }), /x-path/],
    ['sets the framing', () => ({ 'Content-Length': '1' }), /content-length/],
  ])('one that %s gives a 500 and one report, and nothing is sent', async (_what, headers, message) => {
    const upstream = await mirror()
    const { port, errors } = await served(fromProxy({ target: upstream.url, headers }))
    for (const text of ['GET /%0D%0Aa:1 HTTP/1.1\r\nHost: a\r\n\r\n', handshake('/%0D%0Aa:1')]) {
      expect(await (await rawConnection(port, text)).until('\r\n')).toMatch(/^HTTP\/1.1 500/)
    }
    const report = { message: expect.stringMatching(message) }
    expect([errors, upstream.seen]).toMatchObject([[report, report], []])
  })
})
