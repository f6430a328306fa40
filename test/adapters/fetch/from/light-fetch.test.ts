// With the globals replaced, Node's own classes are the oracle.
import { inspect } from 'node:util'
import { fromFetch, useLightFetch } from 'asgi-bridge'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { signal } from '../../../support/apps.js'
import { request } from '../../../support/clients.js'
import { listening, served } from '../../../support/servers.js'

const native = { Request, Response, fetch }
useLightFetch()

const attempt = async (step) => {
  try {
    return await step()
  } catch (error) {
    return error.name
  }
}

/** Steps that a Request and a Response both take. */
const STEPS = {
  headers: (message) => [...message.headers],
  sameHeaders: (message, seen) => {
    seen.headers ??= message.headers
    return seen.headers === message.headers
  },
  setType: (message) => message.headers.set('content-type', 'application/x-www-form-urlencoded'),
  dropType: (message) => message.headers.delete('content-type'),
  bodyUsed: (message) => message.bodyUsed,
  locked: (message) => message.body?.locked,
  lock: (message) => void message.body?.getReader(),
  text: (message) => message.text(),
  json: (message) => message.json(),
  arrayBuffer: async (message) => [...new Uint8Array(await message.arrayBuffer())],
  blob: async (message) => (await message.blob()).type,
  formData: async (message) => [...(await message.formData())],
  async clone(message) {
    const clone = message.clone()
    return [[...clone.headers], await clone.text()]
  },
}

async function outcomes(message, steps) {
  const [seen, results] = [{}, []]
  for (const step of steps) results.push(await attempt(() => step(message, seen)))
  return results
}

const stepsFrom = (table) => fc.array(fc.constantFrom(...Object.values(table)), { maxLength: 6 })

test('it replaces three globals, once', () => {
  const replaced = { Request, Response, fetch }
  useLightFetch()
  for (const name of Object.keys(native)) {
    expect([globalThis[name] === native[name], globalThis[name] === replaced[name]]).toEqual([false, true])
    expect(globalThis[name].name).toBe(name)
  }
})

describe('a Response', () => {
  const body = fc.constantFrom(
    undefined,
    null,
    '',
    'a=é',
    '"\ud800"',
    7,
    Buffer.from('[1]'),
    new Uint8Array(0),
    new Blob(['b']),
  )
  const name = fc.constantFrom('a', 'A', 'Content-Type', 'set-cookie', 'b c', '')
  const value = fc.constantFrom('1', 'text/html', ' 2 ', '', 'é', '€', 'a\nb', 3, undefined)
  const pairs = fc.array(fc.tuple(name, value), { maxLength: 3 })
  const headers = fc.oneof(
    pairs,
    pairs.map(Object.fromEntries),
    fc.constantFrom(null, new Headers({ a: '1' })),
  )
  const status = fc.constantFrom(200, 201, 204, 304, 404, 199, 600, '202', 200.5, null, undefined)
  const statusText = fc.constantFrom('', 'Fine', 'a\n', undefined)
  const init = fc.oneof(
    { weight: 8, arbitrary: fc.record({ status, statusText, headers }, { requiredKeys: [] }) },
    { weight: 1, arbitrary: fc.constantFrom(undefined, null, 1) },
  )
  const fields = (response) =>
    ['status', 'statusText', 'ok', 'type', 'url', 'redirected'].map((key) => response[key])
  const steps = stepsFrom({ ...STEPS, fields })

  test.for([
    ['its constructor', (Class, ...args) => new Class(...args)],
    ['json', (Class, ...args) => Class.json(...args)],
    ['another', (Class, ...args) => ((first) => new Class(first.body, first))(new Class(...args))],
  ])("made by %s behaves as Node's own", async ([, make]) => {
    const property = fc.asyncProperty(body, init, steps, async (content, options, chosen) => {
      const run = (Class) =>
        attempt(() => outcomes(make(Class, content, options), [fields, ...chosen, STEPS.headers]))
      expect(await run(Response)).toEqual(await run(native.Response))
    })
    await fc.assert(property, { seed: 1, numRuns: 1500 })
  })

  test('is an instance of both classes, wherever it comes from', async () => {
    const { url } = await listening((_req, res) => res.end())
    const all = [
      new Response('a'),
      new Response('a').clone(),
      Response.error(),
      Response.redirect(url),
      await fetch(url),
    ]
    expect(all.filter((each) => !(each instanceof Response && each instanceof native.Response))).toEqual([])
    expect([{} instanceof Response, null instanceof Response]).toEqual([false, false])
  })

  test('can be extended, and a subclass claims only its own', () => {
    class Special extends Response {}
    const special = new Special('a', { status: 201 })
    expect([special instanceof Special, special instanceof Response, special.status]).toEqual([
      true,
      true,
      201,
    ])
    expect(new Response() instanceof Special).toBe(false)
  })

  test("has members that work on Node's own, and prints as one", async () => {
    expect(await Response.prototype.text.call(new native.Response('a'))).toBe('a')
    expect(Reflect.get(Response.prototype, 'status', native.Response.error())).toBe(0)
    expect([inspect(new Response('a')), String(new Response())]).toEqual([
      inspect(new native.Response('a')),
      '[object Response]',
    ])
  })

  test('is taken by WebAssembly', async () => {
    const empty = Buffer.from('0061736d01000000', 'hex')
    const response = new Response(empty, { headers: { 'content-type': 'application/wasm' } })
    expect(await WebAssembly.compileStreaming(response)).toBeInstanceOf(WebAssembly.Module)
  })
})

describe("a handler's request", () => {
  test("behaves as Node's own, in any order of use", async () => {
    const fields = (each) => ['method', 'mode', 'redirect', 'duplex'].map((key) => each[key])
    async function copy(each) {
      const made = new Request(each)
      return [[...made.headers], await made.text()]
    }
    let run
    const { url } = await served(fromFetch(async (incoming) => Response.json(await run(incoming))))
    const headers = { host: 'a', 'content-length': '3', 'content-type': 'application/json' }
    const property = fc.asyncProperty(stepsFrom({ ...STEPS, fields, copy }), async (steps) => {
      run = (each) => outcomes(each, steps)
      const init = { method: 'PUT', headers, body: '[1]' }
      expect((await request(url, init)).text).toBe(JSON.stringify(await run(new native.Request(url, init))))
    })
    await fc.assert(property, { seed: 1, numRuns: 300 })
  })

  test('goes to fetch with its body and the headers that the handler has changed', async () => {
    const upstream = await listening((req, res) =>
      req.pipe(res.setHeader('x-seen', String(req.headers['x-added']))),
    )
    const forwards = [
      fetch,
      (each) => fetch(new Request(each)),
      (each) => fetch(upstream.url, each),
      (each) => fetch(each.clone()),
    ]
    for (const forward of forwards) {
      const { url } = await served(fromFetch((each) => each.headers.set('x-added', '1') ?? forward(each)))
      const answer = await request(url, {
        method: 'POST',
        body: 'sent',
        headers: { host: `127.0.0.1:${upstream.port}` },
      })
      expect([answer.text, answer.headers['x-seen']]).toEqual(['sent', '1'])
    }
  })

  test('is an instance of both classes, as are its copies, and works through a Proxy', async () => {
    const seen = signal()
    const { url } = await served(fromFetch((each) => seen.resolve(each) ?? new Response()))
    await request(url)
    const incoming = await seen
    const all = [incoming, incoming.clone(), new Request(incoming), new (class extends Request {})(incoming)]
    expect(all.filter((each) => !(each instanceof Request && each instanceof native.Request))).toEqual([])
    const proxy = new Proxy(incoming, {})
    expect([proxy.url, proxy.mode, new Request(proxy).url]).toEqual([`${url}/`, 'cors', `${url}/`])
  })
})
