import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import * as http from 'node:http'
import * as https from 'node:https'
import { describe, expect, test } from 'vitest'
import { steadyLoad } from '../../cli/steady-load.js'
import { openSession, trusting } from '../../server/tls.js'
import { openSocket, request } from '../../support/clients.js'
import { deploy } from './stack.js'

// Not nginx's own address, so that the app can know it only from the header.
const CLIENT = '127.0.0.9'
const FORGED = {
  'x-forwarded-for': '203.0.113.7',
  'x-forwarded-proto': 'wss',
  'x-forwarded-host': 'forged.example',
  'x-forwarded-port': '1',
  'x-forwarded-prefix': '/forged',
}
const SHAPES = {
  'unix-socket': { protocol: 'http', prefix: '', transport: http },
  'two-instances': { protocol: 'https', prefix: '/shop', transport: https },
}

async function running(shape, edit) {
  const { protocol, prefix, transport } = SHAPES[shape]
  const stack = await deploy(shape, edit)
  const origin = `${protocol}://127.0.0.1:${stack.port}`
  const createAgent = (options) => new transport.Agent({ ...trusting, localAddress: CLIENT, ...options })
  const url = origin + prefix
  const load = () => steadyLoad(`${url}/`, { createAgent, classify: (text) => JSON.parse(text).pid })
  return { ...stack, origin, url, load, agent: createAgent() }
}

describe.each(Object.keys(SHAPES))('%s', (shape) => {
  const { protocol, prefix } = SHAPES[shape]

  test.each([
    ['as shipped', undefined],
    [
      'with Connection: Upgrade on every request',
      (text) => text.replace('Connection $connection_upgrade', 'Connection "Upgrade"'),
    ],
  ])('HTTP, an event stream, websockets and a static file work %s', async (_name, edit) => {
    const { url, origin, port, agent } = await running(shape, edit)

    const post = {
      agent,
      method: 'POST',
      body: 'hello',
      headers: { ...FORGED, 'content-type': 'text/plain' },
    }
    expect(JSON.parse((await request(`${url}/`, post)).text)).toMatchObject({
      ip: CLIENT,
      protocol,
      host: `127.0.0.1:${port}`,
      prefix,
      body: 'hello',
    })

    // Express's 404 names the path that it got.
    for (const path of ['/a%2Fb', '/a//b', '//a', '/a/./b%252F;c'].map((rest) => prefix + rest)) {
      const { text } = await request(origin, { agent, path: `${path}?q` })
      expect(text).toContain(`Cannot GET ${path}<`)
    }

    const file = await request(`${url}/static/hello.txt`, { agent })
    expect([file.text, file.headers['x-powered-by']]).toEqual([
      readFileSync('examples/deploy/static/hello.txt', 'utf8'),
      undefined,
    ])

    const [events] = await once(http.get(`${url}/events`, { agent }), 'response')
    expect(String((await once(events, 'data'))[0])).toMatch(/^data: /)
    events.destroy()

    const byProcess = new Map()
    await expect
      .poll(async () => {
        const socket = await openSocket(`${url}/chat`, { ...trusting, origin })
        return byProcess.set(await socket.next(), socket).size
      })
      .toBe(2)
    const [one, other] = byProcess.values()
    one.ws.send('across processes')
    expect(await other.next()).toBe('across processes')
  })
})

const served = (load) => [...load.answers.values()].reduce((sum, count) => sum + count, 0)

async function goesOn(load) {
  const before = served(load)
  await expect.poll(() => served(load)).toBeGreaterThan(before + 100)
}

test('under load, SIGHUP through supervisor loses no request', async () => {
  const { load: startLoad, control, supervisor } = await running('unix-socket')
  const load = startLoad()
  for (let round = 1; round <= 3; round++) {
    await goesOn(load)
    await control('signal', 'HUP', 'app')
    await expect
      .poll(() => supervisor.output.match(/Replaced the workers/g)?.length, { timeout: 60_000 })
      .toBe(round)
  }
  await expect.poll(() => load.answers.size).toBe(8)
  await load.stop()
  expect(load.failures).toEqual([])
})

test('under load, kill -9 of a worker loses only the requests that it held', async () => {
  const load = (await running('unix-socket')).load()
  await goesOn(load)
  const before = [...load.answers.keys()]
  process.kill(before[0], 'SIGKILL')
  await goesOn(load)
  await load.stop()
  expect(load.failures.length).toBeLessThanOrEqual(load.clients)
})

test('under load, restarting each instance in turn loses no request, and closes websockets with 1012', async () => {
  const { load: startLoad, control, supervisor, upstreams, url, origin } = await running('two-instances')
  const { closed } = await openSocket(`${url}/chat`, { ...trusting, origin })
  const load = startLoad()
  for (const [index, name] of ['app:one', 'app:two'].entries()) {
    await goesOn(load)
    await control('restart', name)
    await supervisor.listening(upstreams[index])
  }
  await expect.poll(() => load.answers.size).toBe(4)
  await load.stop()
  expect([load.failures, (await closed).code]).toEqual([[], 1012])
  expect(supervisor.output.match(/stopped: \w+ \(exit status 0\)/g)).toHaveLength(2)
})

test('a client that speaks HTTP/2 to nginx reaches the app', async () => {
  const client = await openSession((await running('two-instances')).origin)
  expect(JSON.parse((await client.request('/shop/')).text)).toMatchObject({
    protocol: 'https',
    prefix: '/shop',
  })
})

test('a prefix in another spelling does not reach the app as part of the path', async () => {
  const { origin, agent } = await running('two-instances')
  for (const path of ['/%73hop/', '//shop/', '/a/../shop/'])
    expect((await request(origin, { agent, path })).status).toBe(400)
})

test("the systemd unit runs supervisor's command", () => {
  const commandOf = (file, key) =>
    new RegExp(`^${key}=(.*\\n .*)`, 'm')
      .exec(readFileSync(`examples/deploy/unix-socket/${file}`, 'utf8'))[1]
      .split(/[\s\\]+/)
  expect(commandOf('app.service', 'ExecStart')).toEqual(commandOf('supervisor.conf', 'command'))
})
