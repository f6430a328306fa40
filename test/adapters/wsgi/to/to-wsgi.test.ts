import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { toWsgi } from 'asgi-bridge'
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { SpoolInput } from '../../../../src/adapters/wsgi/from/input.js'
import { temporaryFolder } from '../../../support/processes.js'
import app from '../modules/app.mjs'

const MODULE = new URL('../modules/app.mjs', import.meta.url)
const ignore = () => {}
const inputOf = (body) => new SpoolInput(Buffer.from(body), Buffer.byteLength(body))
const environOf = (path, more) => ({
  REQUEST_METHOD: 'GET',
  PATH_INFO: path,
  'wsgi.input': inputOf(''),
  ...more,
})
const iteratorOf = (body) => (body[Symbol.asyncIterator] ?? body[Symbol.iterator]).call(body)

/** A WSGI server for one request. */
async function run(callable, path, more) {
  const result = {}
  const body = callable(environOf(path, more), (status, headers) =>
    Object.assign(result, { status, headers }),
  )
  const pieces = []
  try {
    for await (const piece of body) pieces.push(piece)
  } finally {
    body.close()
  }
  return { ...result, text: Buffer.concat(pieces).toString() }
}

describe.each([
  ['an app', app],
  ['a module', MODULE],
])('given %s', (_kind, target) => {
  let errors
  const callable = toWsgi(target, { rootPath: '/outer', onError: (...report) => errors.push(report) })
  const seen = async () => JSON.parse((await run(callable, '/seen')).text)
  const echo = (body, more) =>
    run(callable, '/echo', { REQUEST_METHOD: 'POST', 'wsgi.input': inputOf(body), ...more })
  beforeEach(() => {
    errors = []
  })
  afterAll(() => callable.close())

  test('the server gets a status line, the headers that are not hop-by-hop, and bytes', async () => {
    expect(await run(callable, '/hello')).toEqual({
      status: '404 Not Found',
      headers: [
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ],
      text: 'héllo',
    })
  })

  test('HEAD has no body, even an endless one', async () => {
    expect(await run(callable, '/flood', { REQUEST_METHOD: 'HEAD' })).toMatchObject({
      status: '200 OK',
      text: '',
    })
  })

  test('the scope comes from the environ, below rootPath, after lifespan start-up', async () => {
    const more = { SCRIPT_NAME: '/app', QUERY_STRING: 'a=%20', HTTP_X_A: '1', 'wsgi.url_scheme': 'https' }
    expect(JSON.parse((await run(callable, '/caf\xc3\xa9/scope', more)).text)).toMatchObject({
      scheme: 'https',
      root_path: '/outer/app',
      path: '/outer/app/café/scope',
      raw_path: '/outer/app/caf%C3%A9/scope',
      query_string: 'a=%20',
      headers: [['x-a', '1']],
      state: { started: true },
      platform: 'wsgi',
    })
  })

  test('the input is read to CONTENT_LENGTH, and to its end only if the server says that it has one', async () => {
    const body = 'x'.repeat(200_000)
    expect((await echo(`${body}next request`, { CONTENT_LENGTH: '200000' })).text === body).toBe(true)
    expect((await echo('next request', { CONTENT_LENGTH: '' })).text).toBe('')
    expect((await echo(body, { 'wsgi.input_terminated': true })).text === body).toBe(true)
  })

  test('input that ends short of its length is a disconnect, not a short body', async () => {
    await expect(echo('abc', { CONTENT_LENGTH: '9' })).rejects.toMatchObject({
      code: 'ERR_ASGI_CLIENT_DISCONNECTED',
    })
  })

  test('an input that throws fails receive', async () => {
    const read = () => {
      throw new Error('socket timed out')
    }
    await expect(echo('', { CONTENT_LENGTH: '9', 'wsgi.input': { read } })).rejects.toThrow()
    expect(errors).toMatchObject([[{ message: 'socket timed out' }, {}]])
  })

  test('the app sends no faster than the server iterates, and close() is a disconnect', async () => {
    const body = callable(environOf('/flood'), ignore)
    const pieces = iteratorOf(body)
    for (let i = 0; i < 3; i++) await pieces.next()
    expect((await seen()).sends).toBeLessThanOrEqual(3)
    body.close()
    await expect.poll(seen).toMatchObject({ error: 'ERR_ASGI_CLIENT_DISCONNECTED' })
    expect([await pieces.next(), errors]).toEqual([{ done: true, value: undefined }, []])
  })

  test('a server that stops at Content-Length is no disconnect', async () => {
    for await (const _ of callable(environOf('/sized'), ignore)) break
    await expect.poll(seen).toMatchObject({ sized: true })
  })

  test('close() reaches a silent app', async () => {
    const startResponse = vi.fn()
    const body = callable(environOf('/silent'), startResponse)
    const waiting = iteratorOf(body).next()
    await expect.poll(() => startResponse).toHaveBeenCalled()
    body.close()
    expect((await waiting).value ?? []).toHaveLength(0)
    await expect.poll(seen).toMatchObject({ left: true })
  })

  test('an error before the head is a 500, and after it the iterable throws', async () => {
    expect(await run(callable, '/throws')).toMatchObject({ status: '500 Internal Server Error' })
    await expect(run(callable, '/breaks')).rejects.toMatchObject({ code: 'ERR_ASGI_INCOMPLETE_RESPONSE' })
    expect(errors).toMatchObject([
      [{ code: 'E_OWN' }, { path: '/outer/throws' }],
      [{ message: 'secret' }, { path: '/outer/breaks' }],
    ])
  })

  test('close() on the callable runs lifespan shutdown', async () => {
    const file = join(temporaryFolder(), 'farewell')
    const own = toWsgi(target)
    await run(own, '/farewell', { QUERY_STRING: file })
    await own.close()
    expect(readFileSync(file, 'utf8')).toBe('shut down')
  })

  test('a bad option is refused at once', () => {
    expect(() => toWsgi(target, { lifespan: 'yes' })).toThrow(/lifespan/)
  })
})

describe('a module', () => {
  function blocking(module = MODULE, options = {}) {
    const callable = toWsgi(module, { onError: ignore, ...options })
    onTestFinished(() => callable.close())
    return (path, startResponse = ignore) => callable(environOf(path), startResponse)
  }

  test('is served with no turn of the event loop, and two bodies may be read in turn', () => {
    const call = blocking()
    const startResponse = vi.fn()
    const [one, two] = [call('/hello', startResponse), call('/hello')]
    expect(startResponse).toHaveBeenCalledOnce()
    expect([one.next().value, ...two, ...one].join('')).toBe('héhéllollo')
  })

  test('whose thread dies throws, and gets a new thread', () => {
    const call = blocking()
    expect(() => call('/exits')).toThrow(/exited with code 3/)
    expect([...call('/hello')].join('')).toBe('héllo')
  })

  test('that does not load throws the reason', () => {
    expect(() => blocking(join(temporaryFolder(), 'missing.mjs'))('/')).toThrow(/Cannot find module/)
  })

  test('that stays silent throws at the timeout', () => {
    expect(() => blocking(MODULE, { timeout: 100 })('/hangs')).toThrow(/silent for 100 ms/)
  })
})
