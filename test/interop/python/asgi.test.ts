import { setTimeout as sleep } from 'node:timers/promises'
import { testClient } from 'asgi-bridge/testing'
import { expect, onTestFinished, test } from 'vitest'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { NEWEST, project, pythonApp, servedPython, WITH_FRAMEWORKS } from './pythons.js'

const start = (options) => servedPython('messages', options)

/** That nothing more happens has no event to wait for. */
async function steadyValue(read) {
  for (let before; ; await sleep(150)) {
    const now = await read()
    if (now === before) return now
    before = now
  }
}

test("the scope has the specification's keys and types", async () => {
  const { url, port } = await start({ python: NEWEST })
  const { text } = await request(url, { path: '/seen/%C3%A9%FF?a=%FF', headers: { 'X-A': '\xff' } })
  expect(JSON.parse(text)).toEqual({
    type: 'http',
    asgi: { version: '3.0', spec_version: '2.3' },
    http_version: '1.1',
    method: 'GET',
    scheme: 'http',
    path: '/seen/é\ufffd',
    raw_path: "b'/seen/%C3%A9%FF'",
    query_string: "b'a=%FF'",
    root_path: '',
    headers: expect.arrayContaining([["b'x-a'", "b'\\xff'"]]),
    client: ['127.0.0.1', expect.any(Number)],
    server: ['127.0.0.1', port],
    state: { visits: [] },
    extensions: {
      'http.response.trailers': {},
      'http.response.pathsend': { ranges: true },
      'http.response.early_hint': {},
    },
  })
})

test('only the extensions of the host are offered', async () => {
  const client = await testClient(pythonApp('messages').app, {
    extensions: ['http.response.trailers'],
    timeout: 20_000,
  })
  onTestFinished(() => client.close())
  expect((await (await client.fetch('/seen')).json()).extensions).toEqual({ 'http.response.trailers': {} })
})

test('an early hint, a range of a file and trailers arrive, and the app then receives the disconnect', async () => {
  const { url, lines, errors } = await start()
  const { interim, text, trailers } = await request(`${url}/extras`, { headers: { te: 'trailers' } })
  expect([interim[0].headers.link, text, trailers]).toEqual([
    '</a.css>; rel=preload',
    'An ASGI',
    { 'x-sum': 'é' },
  ])
  await expect.poll(() => lines).toContain('http.disconnect')
  expect(errors).toEqual([])
})

test("each request gets a shallow copy of the lifespan's state", async () => {
  const { json } = await start()
  expect([await json('/visit'), await json('/visit')]).toEqual([[false], [false, false]])
})

test('a failed start-up stops the server, and a failed shutdown is told by close()', async () => {
  await expect(start({ env: { STARTUP: 'failed' } })).rejects.toThrow(/lifespan startup failed: no database/)
  for (const [SHUTDOWN, problem] of [
    ['failed', /Cannot stop "messages".*lifespan shutdown failed: no database/],
    ['raise', /KeyError.*Traceback/s],
    ['hang', /killed after 500 ms/],
  ]) {
    const { app } = pythonApp('messages', { env: { SHUTDOWN }, shutdownTimeout: 500 })
    await expect((await testClient(app, { timeout: 20_000 })).close()).rejects.toThrow(problem)
  }
})

test('an app that raises in its start-up is served, and the log says so', async () => {
  const { status, lines } = await start({ env: { STARTUP: 'raise' } })
  expect(await status('/pid')).toBe(200)
  await expect.poll(() => lines).toEqual([expect.stringMatching(/without lifespan.*KeyError/)])
})

test('middleware may receive ahead, and pass lifespan on to an app in another task', async () => {
  const source = `
import asyncio, messages
async def app(scope, receive, send):
    if scope['type'] != 'lifespan': return await messages.app(scope, receive, send)
    queue = asyncio.Queue()
    async def late():
        await asyncio.sleep(0.2)
        return await queue.get()
    inner = asyncio.create_task(messages.app(scope, late, send))
    for _ in range(2): queue.put_nowait(await receive())
    await inner`
  const { json, close, lines } = await servedPython('relay', {
    env: { PYTHONPATH: project({ 'relay.py': source }) },
  })
  expect(await json('/visit')).toEqual([false])
  await close()
  expect(lines).toEqual(['startup', 'shutdown'])
})

test('an app that installs uvloop runs on it, and can start programs', async () => {
  const source = `
import asyncio, uvloop
asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())
async def app(scope, receive, send):
    assert scope['type'] == 'http'
    program = await asyncio.create_subprocess_shell('exit 3')
    text = f'{await program.wait()} {type(asyncio.get_running_loop()).__module__}'
    await send({'type': 'http.response.start', 'status': 200})
    await send({'type': 'http.response.body', 'body': text.encode()})`
  const cwd = project({ 'app.py': source })
  const { text, close, lines } = await servedPython('app', { cwd, python: WITH_FRAMEWORKS })
  expect(await text('/')).toBe('3 uvloop')
  await close()
  expect(lines).toEqual([])
})

test('a wrong message is a 500 whose error names the fault, and harms no other request', async () => {
  const { status, errors } = await start()
  for (const [messages, problem] of [
    [[], /returned before its response was complete/],
    [[{ type: 'http.response.body' }], /send http.response.start first/],
    [[{ type: 'http.response.start', status: '200' }], /status must be an integer/],
    [[{ type: 'http.response.start', status: 200, headers: [['a', 1]] }], /must be bytes, but got int/],
    [[{ type: 'http.response.body', body: 'text' }], /body must be bytes, but got str/],
    [[{ type: 'websocket.accept' }], /one that an http scope takes/],
    [[{}], /KeyError: 'type'/],
    [[null], /TypeError/],
  ]) {
    expect(await status('/wrong', { method: 'POST', body: JSON.stringify(messages) })).toBe(500)
    expect(errors.splice(0).map(({ message }) => message)).toEqual([expect.stringMatching(problem)])
  }
})

test('shutdown waits for what the app does after its response, whose error is reported', async () => {
  const { status, close, errors } = await servedPython('messages', {}, { shutdownTimeout: 10_000 })
  expect(await status('/afterwards')).toBe(200)
  await close()
  expect(errors.map(({ message }) => message)).toEqual([
    expect.stringMatching(/^ValueError: in the background/),
  ])
})

test('a response leaves even if the app then blocks its loop', async () => {
  const { text, json } = await start()
  const pid = await json('/pid')
  expect(await text('/block?answer')).toBe('before')
  process.kill(pid, 'SIGKILL')
})

test('silence before the head is a 504 that cancels the task, and silence after it is none', async () => {
  const { status, text, json, lines, errors } = await start({ timeout: 400 })
  const pid = await json('/pid')
  expect(await Promise.all([status('/hang'), text('/quiet')])).toEqual([504, 'at last'])
  await expect.poll(() => lines).toContain('cancelled')
  expect([await json('/pid'), errors.map(({ code }) => code)]).toEqual([pid, ['ERR_ASGI_UPSTREAM_TIMEOUT']])
})

test('an app that reads nothing holds its senders back, and no other request', async () => {
  const { port, wsUrl, status } = await start()
  const piece = Buffer.alloc(2 ** 20)
  const { socket } = await rawConnection(
    port,
    `PUT /deaf HTTP/1.1\r\nHost: a\r\nContent-Length: ${2 ** 30}\r\n\r\n`,
  )
  const { ws } = await openSocket(`${wsUrl}/deaf`)
  for (let i = 0; i < 64; i++) {
    socket.write(piece)
    ws.send(piece)
  }
  expect(await steadyValue(() => socket.writableLength)).toBeGreaterThan(32 * 2 ** 20)
  expect(await steadyValue(() => ws.bufferedAmount)).toBeGreaterThan(32 * 2 ** 20)
  expect(await status('/pid')).toBe(200)
})

test('a websocket client that reads nothing stops the app, whose send raises when it leaves', async () => {
  const { wsUrl, json, lines, errors } = await start()
  const { ws } = await openSocket(`${wsUrl}/flood`)
  ws.pause()
  expect(await steadyValue(() => json('/sent'))).toBeLessThan(1024)
  ws.terminate()
  await expect.poll(() => lines).toContain('left')
  expect(errors).toEqual([])
})

test('every message that a client sends before its close reaches the app, however many or large', async () => {
  const { wsUrl, lines } = await start()
  const { ws } = await openSocket(`${wsUrl}/collect`)
  for (let i = 0; i < 5000; i++) ws.send('é')
  ws.send(Buffer.alloc(900_000))
  ws.send('é'.repeat(400_000))
  ws.close(4000)
  await expect.poll(() => lines).toContain('1305000 4000')
})
