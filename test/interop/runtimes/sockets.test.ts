// A handler's own websockets, bare and through the bridge.
import { once } from 'node:events'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { startRuntime } from './runtimes.js'

/** What a client gets for a ping, a message, and the word that makes the server close. */
function converse({ url }, path) {
  const ws = new WebSocket(url.replace('http', 'ws') + path, path.includes('/hand') ? ['a', 'b'] : [])
  const seen = { messages: [] }
  const note = ({ statusCode, headers: { date, connection, 'sec-websocket-accept': _, ...headers } }) =>
    Object.assign(seen, { status: statusCode, headers })
  return new Promise((resolve) => {
    ws.on('upgrade', note)
    ws.on('unexpected-response', async (_request, response) => {
      resolve({ ...note(response), body: String(Buffer.concat(await response.toArray())) })
      ws.terminate()
    })
    ws.on('open', () => ws.ping('x'))
    ws.once('pong', () => [ws.send('hello'), ws.send('bye')])
    ws.on('message', (data) => seen.messages.push(String(data)))
    ws.on('error', ({ message }) => Object.assign(seen, { error: message }))
    ws.on('close', (code, reason) => resolve({ ...seen, code, reason: String(reason) }))
  })
}

describe.for(['bun', 'deno', 'workerd'])('on %s', (runtime) => {
  let bare
  let bridged
  beforeAll(async () => {
    bare = await startRuntime(runtime, 'sockets.ts')
    bridged = await startRuntime(runtime, 'sockets-bridged.ts')
  })
  afterAll(() => Promise.all([bare?.close(), bridged?.close()]))

  describe.for(['/hand', '/hono'])('an upgrade at %s', (path) => {
    test('is what it is without the bridge, also under a mount and behind middleware', async () => {
      const expected = await converse(bare, path)
      expect(expected).toMatchObject({ status: 101, code: 4001, reason: 'bye' })
      expect(expected.messages).toContain(`hello at ${path}`)
      for (const prefix of ['', '/below', '/wrapped'])
        expect(await converse(bridged, prefix + path)).toEqual(expected)
    })

    test('can be refused by middleware in front', async () => {
      expect(await converse(bridged, `/guarded${path}`)).toMatchObject({ status: 403 })
      expect(await converse(bridged, `/guarded${path}?key`)).toMatchObject({ code: 4001 })
    })

    test('can be refused by middleware at the accept', async () => {
      expect(await converse(bridged, `/vetoed${path}`)).toMatchObject({ status: 403 })
      expect(await converse(bridged, path)).toMatchObject({ code: 4001 })
    })

    test('has the headers that middleware gives its accept', async () => {
      const { headers, code } = await converse(bridged, `/marked${path}`)
      expect([headers['x-mark'], headers['set-cookie'], code]).toEqual(['1', undefined, 4001])
    })
  })

  test("a handler's refusal is passed on", async () => {
    const expected = await converse(bare, '/refused')
    expect(expected).toMatchObject({ status: 401, body: 'Who are you?' })
    for (const prefix of ['', '/below', '/wrapped'])
      expect(await converse(bridged, `${prefix}/refused`)).toEqual(expected)
  })

  test('a handshake reads no page past middleware that guards only HTTP requests', async () => {
    expect(await converse(bare, '/page')).toMatchObject({ status: 200, body: 'secret' })
    expect((await fetch(`${bridged.url}/private/page`)).status).toBe(403)
    expect(await converse(bridged, '/private/page')).toMatchObject({ status: 404, body: 'Not Found' })
  })

  test("a consumer works beside a handler's websockets", async () => {
    const ws = new WebSocket(`${bridged.url.replace('http', 'ws')}/native`)
    await once(ws, 'open')
    expect(await converse(bridged, '/below/hono')).toMatchObject({ code: 4001 })
    ws.ping()
    await once(ws, 'pong')
    ws.send('native')
    expect(String((await once(ws, 'message'))[0])).toBe('native')
    ws.terminate()
  })

  if (runtime === 'bun') {
    test('an upgrade without websocket handlers is a 500 that says what is missing', async () => {
      expect(await converse(bridged, '/unequipped/hand')).toMatchObject({ status: 500 })
      await bridged.program.until(/fromFetch\(\{ fetch, websocket \}\)/)
    })
  }
})
