import { utimesSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { sendFile, toFetch, validate } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { httpApp } from '../support/apps.js'
import { request } from '../support/clients.js'
import { served } from '../support/servers.js'
import { clientFor } from '../testing/client.js'
import { folderWith, multipartParts, patterned } from './folder.js'

const BEFORE = 'Sun, 06 Nov 1994 08:49:36 GMT'
const MODIFIED = 'Sun, 06 Nov 1994 08:49:37 GMT'

const sending = (path, options) =>
  validate(httpApp((scope, _receive, send) => sendFile(scope, send, path, options)))

async function file(content = '0123456789', options = {}) {
  const path = join(folderWith({ 'a.txt': content }), 'a.txt')
  const time = Date.parse(MODIFIED) / 1000 + 0.5
  utimesSync(path, time, time)
  const { url } = await served(sending(path, options))
  const get = (headers, method) => request(url, { headers, method })
  return { path, get, etag: (await get()).headers.etag }
}

describe('conditions', () => {
  test.each([
    [{ 'if-none-match': 'TAG' }, 304],
    [{ 'if-none-match': '"a,b", W/TAG' }, 304],
    [{ 'if-none-match': '*' }, 304],
    [{ 'if-none-match': 'TAG', 'cache-control': 'no-cache' }, 304],
    [{ 'if-none-match': 'TAG', range: 'bytes=99-' }, 304],
    [{ 'if-none-match': '"other"', 'if-modified-since': MODIFIED }, 200],
    [{ 'if-modified-since': MODIFIED }, 304],
    [{ 'if-modified-since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 304],
    [{ 'if-modified-since': 'Sun Nov  6 08:49:37 1994' }, 304],
    [{ 'if-modified-since': BEFORE }, 200],
    [{ 'if-modified-since': '3000' }, 200],
    [{ 'if-match': '"other", TAG' }, 200],
    [{ 'if-match': '*' }, 200],
    [{ 'if-match': 'W/TAG' }, 412],
    [{ 'if-match': '"other"', 'if-none-match': 'TAG' }, 412],
    [{ 'if-match': 'TAG', 'if-unmodified-since': BEFORE }, 200],
    [{ 'if-unmodified-since': BEFORE }, 412],
    [{ 'if-unmodified-since': MODIFIED }, 200],
    [{ 'if-unmodified-since': '1' }, 200],
    [{ range: 'bytes=1-2', 'if-range': 'TAG' }, 206],
    [{ range: 'bytes=1-2', 'if-range': MODIFIED }, 206],
    [{ range: 'bytes=1-2', 'if-range': 'W/TAG' }, 200],
    [{ range: 'bytes=99-', 'if-range': '"other"' }, 200],
    [{ range: 'bytes=1-2', 'if-range': 'Sun, 06 Nov 1994 08:49:38 GMT' }, 200],
  ])('%j gives %i', async (headers, status) => {
    const { get, etag } = await file()
    const filled = Object.entries(headers).map(([name, value]) => [name, value.replace('TAG', etag)])
    expect((await get(Object.fromEntries(filled))).status).toBe(status)
  })

  test('a 304 keeps the validators and the caching, and describes no content', async () => {
    const { get, etag } = await file('abc', { maxAge: 1000, headers: { vary: 'Cookie' } })
    const { headers, text } = await get({ 'if-none-match': etag })
    expect(headers).toMatchObject({
      etag,
      'last-modified': MODIFIED,
      'cache-control': 'public, max-age=1',
      vary: 'Cookie',
    })
    expect([text, headers['content-type'], headers['content-length']]).toEqual(['', undefined, undefined])
  })

  test('other methods get the file, but no 304 and no range', async () => {
    const { get, etag } = await file()
    expect((await get({ 'if-modified-since': MODIFIED, range: 'bytes=0-0' }, 'POST')).text).toBe('0123456789')
    expect((await get({ 'if-none-match': etag }, 'POST')).status).toBe(412)
  })

  test('a change within the same second and size changes the ETag', async () => {
    const { get, etag, path } = await file()
    const time = Date.parse(MODIFIED) / 1000 + 0.75
    utimesSync(path, time, time)
    expect((await get({ 'if-none-match': etag })).status).toBe(200)
  })

  test('Last-Modified is never in the future', async () => {
    const { get, path } = await file()
    utimesSync(path, new Date('2099-01-01'), new Date('2099-01-01'))
    expect(Date.parse((await get()).headers['last-modified'])).toBeLessThanOrEqual(Date.now())
  })

  test("the caller's own ETag is the one that is compared", async () => {
    const { get } = await file('abc', { headers: { etag: '"v1"' } })
    expect((await get({ 'if-none-match': '"v1"' })).status).toBe(304)
  })
})

describe('ranges', () => {
  test('a reversed range is never a 206, and one with equal ends is one byte', async () => {
    const { get } = await file()
    expect(await get({ range: 'bytes=5-4' })).toMatchObject({ status: 200, text: '0123456789' })
    expect(await get({ range: 'bytes=5-5' })).toMatchObject({
      status: 206,
      text: '5',
      headers: { 'content-range': 'bytes 5-5/10' },
    })
  })

  test('several ranges are framed with CRLF, with the multipart type in Content-Type alone', async () => {
    const { headers, bytes } = await (await file()).get({ range: 'bytes=8-,0-1' })
    expect([headers['content-range'], headers['content-length']]).toEqual([undefined, String(bytes.length)])
    expect(multipartParts(headers['content-type'], bytes)).toEqual([
      { type: 'text/plain; charset=utf-8', range: 'bytes 8-9/10', body: Buffer.from('89') },
      { type: 'text/plain; charset=utf-8', range: 'bytes 0-1/10', body: Buffer.from('01') },
    ])
  })

  test('a 416 tells the size, with its unit', async () => {
    const response = await (await file()).get({ range: 'bytes=10-' })
    expect(response).toMatchObject({ status: 416, headers: { 'content-range': 'bytes */10' } })
  })

  test('100 ranges are served, and 101 get the whole file', async () => {
    const { get } = await file(patterned(1000))
    const ranges = (length) => ({ range: `bytes=${Array.from({ length }, (_, i) => `${2 * i}-${2 * i}`)}` })
    const { headers, bytes } = await get(ranges(100))
    expect(multipartParts(headers['content-type'], bytes)).toHaveLength(100)
    expect(await get(ranges(101))).toMatchObject({ status: 200, bytes: patterned(1000) })
  })

  test('HEAD has the head of a whole GET', async () => {
    const { get, etag } = await file()
    expect(await get({ range: 'bytes=0-1' }, 'HEAD')).toMatchObject({
      status: 200,
      text: '',
      headers: { etag, 'content-length': '10' },
    })
  })
})

describe('hosts', () => {
  const content = patterned(700_000)
  const bigFile = () => join(folderWith({ 'a.bin': content }), 'a.bin')

  test.each([
    [{ ranges: true }, ['pathsend', 'pathsend']],
    [{}, ['pathsend', 'body']],
    [undefined, ['body', 'body']],
  ])(
    'where path send is %j, a whole file and a range go as %j, with the same bytes',
    async (offer, kinds) => {
      const app = sending(bigFile())
      let kind
      const { url } = await served((scope, receive, send) =>
        app({ ...scope, extensions: { 'http.response.pathsend': offer } }, receive, (message) => {
          kind = message.type.replace('http.response.', '')
          return send(message)
        }),
      )
      expect([(await request(url)).bytes.equals(content), kind]).toEqual([true, kinds[0]])
      const { bytes } = await request(url, { headers: { range: 'bytes=1000-600000' } })
      expect([bytes.equals(content.subarray(1000, 600_001)), kind]).toEqual([true, kinds[1]])
    },
  )

  test('middleware that removes path send from the scope can read the whole body', async () => {
    const app = sending(bigFile())
    const pieces = []
    const client = await clientFor((scope, receive, send) =>
      app({ ...scope, extensions: {} }, receive, (message) => {
        if (message.type !== 'http.response.start') pieces.push(message.body)
        return send(message)
      }),
    )
    await (await client.fetch('/')).arrayBuffer()
    expect(Buffer.concat(pieces).equals(content)).toBe(true)
  })

  test('a fetch host gets the file as body messages', async () => {
    const response = await toFetch(sending(bigFile()))(new Request('http://localhost/'))
    expect(Buffer.from(await response.arrayBuffer()).equals(content)).toBe(true)
  })

  test.each([{}, { extensions: [] }])(
    'a file that shrinks on the way is not taken for whole (%j)',
    async (options) => {
      const path = bigFile()
      const response = await (await clientFor(sending(path), options)).fetch('/')
      writeFileSync(path, 'short')
      await expect(response.arrayBuffer()).rejects.toMatchObject({ code: 'ERR_ASGI_FILE' })
    },
  )
})

test('a missing file or a folder is a 404, and a relative path starts at the working folder', async () => {
  const folder = folderWith({ '.a': 'dot' })
  const answer = async (path) => (await (await clientFor(sending(path))).fetch('/')).status
  const paths = [join(folder, 'none'), folder, relative('.', join(folder, '.a'))]
  expect(await Promise.all(paths.map(answer))).toEqual([404, 404, 200])
})

test('a path that is no path is refused', async () => {
  for (const path of [undefined, 'a\0', new URL('http://localhost/a')]) {
    await expect((await clientFor(sending(path))).fetch('/')).rejects.toMatchObject({
      code: 'ERR_ASGI_INVALID_OPTION',
    })
  }
})
