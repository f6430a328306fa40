import { execFileSync } from 'node:child_process'
import { truncateSync } from 'node:fs'
import { get as httpGet } from 'node:http'
import { join } from 'node:path'
import { toNode, validate } from 'asgi-bridge'
import compression from 'compression'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { folderWith, patterned } from '../files/folder.js'
import { httpApp, last, piece, signal, start } from '../support/apps.js'
import { rawConnection } from '../support/clients.js'
import { listening, served } from '../support/servers.js'
import { HOSTS, looksWhole, script } from './hosts.js'

const CONTENT = patterned(900_000)
const SIZE = CONTENT.length
const pathsend = (path, range) => ({ type: 'http.response.pathsend', path, ...range })
const file = (content = CONTENT) => join(folderWith({ 'é a.bin': content }), 'é a.bin')
const lengthOf = (bytes) => [['content-length', String(bytes)]]

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  test('it is advertised with ranges', async () => {
    let offered
    const { get } = await host((scope, ...rest) => {
      offered = scope.extensions?.['http.response.pathsend']
      return script(start(), last())(scope, ...rest)
    })
    await get()
    expect(offered).toEqual({ ranges: true })
  })

  test.each([
    [{}, 0, SIZE],
    [{ offset: 5 }, 5, SIZE],
    [{ count: 7 }, 0, 7],
    [{ offset: 300_000, count: 300_000 }, 300_000, 600_000],
    [{ range_start: 3, range_len: 4 }, 3, 7],
    [{ offset: 3, range_start: 3, range_len: 4 }, 3, 7],
    [{ offset: 3, count: 0 }, 0, 0],
    [{ offset: SIZE }, 0, 0],
  ])('%j sends bytes %i to %i', async (range, from, to) => {
    const { get, errors } = await host(validate(script(start(), pathsend(file(), range))))
    expect([(await get()).bytes.equals(CONTENT.subarray(from, to)), errors]).toEqual([true, []])
  })

  test('HEAD sends the head alone', async () => {
    const { get } = await host(script(start(200, lengthOf(SIZE)), pathsend(file())))
    expect(await get({}, 'HEAD')).toMatchObject({
      bytes: Buffer.alloc(0),
      headers: { 'content-length': String(SIZE) },
    })
  })

  test('an app that awaits nothing still sends the file, and then its trailers', async () => {
    const path = file()
    const { get, errors } = await host(
      httpApp((_scope, _receive, send) => {
        send({ ...start(), trailers: true })
        send(pathsend(path))
        send({ type: 'http.response.trailers', headers: [['x-sum', '1']] })
      }),
    )
    const { bytes, trailers } = await get({ te: 'trailers' })
    expect([bytes.equals(CONTENT), trailers, errors]).toEqual([true, { 'x-sum': '1' }, []])
  })

  test.each([
    ['a relative path', () => pathsend('package.json')],
    ['no path', () => pathsend()],
    ['a NUL in the path', (path) => pathsend(`${path}\0`)],
    ['a negative offset', (path) => pathsend(path, { offset: -1 })],
    ['a fractional count', (path) => pathsend(path, { range_len: 1.5 })],
    ['a count as text', (path) => pathsend(path, { count: '1' })],
    ['offsets that disagree', (path) => pathsend(path, { offset: 0, range_start: 1 })],
    ['counts that disagree', (path) => pathsend(path, { count: 1, range_len: 0 })],
  ])('%s rejects send, and the response breaks off', async (_what, message) => {
    const app = script(start(), message(file('abc')))
    expect([await looksWhole((await host(app)).get()), app.refusals]).toEqual([
      false,
      ['ERR_ASGI_INVALID_MESSAGE'],
    ])
  })

  test.each([
    ['a missing file', (path) => pathsend(`${path}.none`)],
    ['a folder', (path) => pathsend(join(path, '..'))],
    ['a device', () => pathsend('/dev/null')],
    [
      'a named pipe',
      (path) => execFileSync('sh', ['-c', 'mkfifo "$0.pipe"', path]) && pathsend(`${path}.pipe`),
    ],
    ['an offset past the end', (path) => pathsend(path, { offset: 4 })],
    ['a count past the end', (path) => pathsend(path, { offset: 1, count: 3 })],
  ])('%s rejects send, is a 500 and is reported once', async (_what, message) => {
    const app = script(start(200, [['etag', '"a"']]), message(file('abc')))
    const { get, errors } = await host(app)
    const { status, headers } = await get()
    expect([status, headers.etag, app.refusals]).toEqual([500, undefined, ['ERR_ASGI_FILE']])
    expect(errors).toMatchObject([{ code: 'ERR_ASGI_FILE' }])
  })

  test.each([2, 4])('a file of 3 bytes under a Content-Length of %i is a 500', async (length) => {
    const app = script(start(200, lengthOf(length)), pathsend(file('abc')))
    expect([(await (await host(app)).get()).status, app.refusals]).toEqual([500, ['ERR_ASGI_CONTENT_LENGTH']])
  })

  test('it does not mix with body messages, or come before the start', async () => {
    const message = pathsend(file('abc'))
    for (const [messages, whole] of [
      [[message], false],
      [[start(), piece('a'), message], false],
      [[start(), message, last('a')], true],
      [[start(), message, message], true],
    ]) {
      const app = script(...messages)
      expect(await looksWhole((await host(app)).get())).toBe(whole)
      await expect.poll(() => app.refusals).toEqual(['ERR_ASGI_MESSAGE_ORDER'])
    }
  })
})

describe('a large file', () => {
  const HUGE = 2 ** 30

  /** Starts to download a sparse file, and reads none of it. */
  async function stalled() {
    const path = file('')
    truncateSync(path, HUGE)
    const outcome = signal()
    const { url, errors } = await served(
      httpApp(async ({ platform }, _receive, send) => {
        await send(start())
        const written = () => platform.req.socket.bytesWritten
        await send(pathsend(path)).catch(({ code }) => outcome.resolve({ code, written: written() }))
      }),
    )
    const res = await new Promise((resolve) => httpGet(url, { agent: false }, resolve))
    return { path, res, outcome, errors }
  }

  test('is read no faster than the client reads, and a client that leaves is no error', async () => {
    const { res, outcome, errors } = await stalled()
    // That nothing more happens has no event to wait for.
    await new Promise((resolve) => setTimeout(resolve, 300))
    res.destroy()
    const { code, written } = await outcome
    expect([code, errors]).toEqual(['ERR_ASGI_CLIENT_DISCONNECTED', []])
    expect(written).toBeLessThan(HUGE / 32)
  })

  test('that shrinks on the way breaks off', async () => {
    const { path, res, outcome } = await stalled()
    truncateSync(path, 0)
    await expect(res.toArray()).rejects.toThrow('aborted')
    expect(await outcome).toMatchObject({ code: 'ERR_ASGI_FILE' })
  })
})

test('the files of pipelined requests arrive whole and in order', async () => {
  const path = file()
  const { port } = await served(
    httpApp((scope, ...rest) =>
      script(start(), pathsend(path, { offset: Number(scope.path.slice(1)) }))(scope, ...rest),
    ),
  )
  const requests = 'GET /0 HTTP/1.1\r\nHost: a\r\n\r\nGET /9 HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n'
  const [, ...bodies] = (await (await rawConnection(port, requests)).closed).split(
    /HTTP\/1\.1 200 OK.*?\r\n\r\n/s,
  )
  expect(bodies.map((body, i) => body === CONTENT.toString('latin1', i * 9))).toEqual([true, true])
})

test('a file arrives whole through the compression middleware', async () => {
  const app = script(start(200, [['content-type', 'text/plain']]), pathsend(file()))
  const response = await fetch((await listening(express().use(compression(), toNode(app)))).url)
  expect(response.headers.get('content-encoding')).toBe('gzip')
  expect(Buffer.from(await response.arrayBuffer()).equals(CONTENT)).toBe(true)
})
