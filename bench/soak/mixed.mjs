import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { heldByPython, MEBIBYTE, mebibytes, report } from './setting.mjs'

const CONNECTIONS = 32
const ABORTED_SHARE = 0.1
const REQUEST_MS = 30_000
// Compiled code and caches still grow a little after the warm-up. A leak of 5 bytes a request would be above this.
const HEAP_SLACK = 4 * MEBIBYTE
// Python's objects. One left by each aborted request would be above this.
const BLOCK_SLACK = 1000

// Out of 1,000 requests. The slow gateways get a small share, so that the run ends.
const SHARES = {
  native: 260,
  fromNode: 230,
  fromFetch: 80,
  toFetch: 50,
  'light/fromFetch': 70,
  'light/toFetch': 30,
  fromProxy: 70,
  fromWsgi: 40,
  'fromWsgi-threads': 20,
  toWsgi: 20,
  'fromPython-wsgi': 30,
  'fromPython-asgi': 30,
  staticFiles: 30,
  fromFastCgi: 8,
  'fromFastCgi-kept': 10,
  fromCgi: 2,
  websocket: 20,
}
const PYTHONS = Object.keys(SHARES).filter((name) => name.startsWith('fromPython'))
// Light fetch changes a whole process, so these go to a second server.
const LIGHT = 'light/'
const DECK = Object.entries(SHARES).flatMap(([name, share]) => Array(share).fill(name))

/** Numbers in [0, 1) from a seed, so that a failing run can be repeated. */
function seeded(seed) {
  let state = seed
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return state / 2 ** 32
  }
}

/** What to ask, what must come back, and where to abort, if at all. */
function plan(random, index) {
  const pick = (options) => options[Math.floor(random() * options.length)]
  const adapter = pick(DECK)
  const abortAt = random() < ABORTED_SHARE ? pick(['upload', 'sent', 'head', 'body']) : undefined
  const size = random() < 0.03 ? 200_000 : 100
  if (adapter === 'staticFiles')
    return { abortAt, method: 'GET', path: '/staticFiles/small', expected: 'x'.repeat(100_000) }
  if (random() < 0.5 && adapter !== 'websocket')
    return { abortAt, method: 'GET', path: `/${adapter}/down?${size}`, expected: 'x'.repeat(size) }
  // One upload in a hundred is too large for a gateway to measure in memory.
  const spooled = random() < 0.01 && /Wsgi|Cgi/.test(adapter)
  const body = `${index}`.padEnd(spooled ? 1.5 * MEBIBYTE : size, '.')
  return {
    adapter,
    abortAt,
    method: 'PUT',
    path: `/${adapter}/echo`,
    body,
    expected: body,
    reset: random() < 0.5,
  }
}

function exchange(port, agent, { method, path, body = '', abortAt, reset }) {
  return new Promise((resolve) => {
    const req = request({ host: '127.0.0.1', port, agent, method, path, timeout: REQUEST_MS })
    const reach = (point) => {
      if (point !== abortAt) return
      if (reset) req.socket?.resetAndDestroy()
      req.destroy()
      resolve()
    }
    req
      .on('error', (error) => resolve(error.message))
      .on('timeout', () => req.destroy(new Error('no answer')))
    req.on('finish', () => reach('sent'))
    req.on('response', (res) => {
      let text = ''
      res.on('data', (chunk) => {
        text += chunk
        reach('body')
      })
      res
        .on('error', (error) => resolve(error.message))
        .on('end', () => resolve(res.statusCode === 200 ? text : res.statusCode))
      reach('head')
    })
    if (!body) req.end(() => reach('upload'))
    else if (abortAt === 'upload') req.write(body.slice(0, -1), () => reach('upload'))
    else if (body.length > MEBIBYTE) req.write(body, () => req.end())
    else req.end(body)
  })
}

async function websocketExchange(port, { body, abortAt }) {
  const ws = new WebSocket(`ws://127.0.0.1:${port}/ws/echo`).on('error', () => {})
  const signal = AbortSignal.timeout(REQUEST_MS)
  try {
    if (abortAt === 'upload') return await sleep(1)
    await once(ws, 'open', { signal })
    ws.send(body)
    if (abortAt) return undefined
    const [data] = await once(ws, 'message', { signal })
    await once(ws.close() ?? ws, 'close', { signal })
    return String(data)
  } catch (error) {
    return error.message
  } finally {
    ws.terminate()
  }
}

async function load({ port }, light, total, random) {
  const agent = new Agent({ keepAlive: true })
  const outcome = { aborted: 0, wrong: [] }
  let next = 0
  const client = async () => {
    while (next < total) {
      const planned = plan(random, next++)
      const isLight = planned.path.startsWith(`/${LIGHT}`)
      const got = await (planned.adapter === 'websocket'
        ? websocketExchange(port, planned)
        : exchange(isLight ? light.port : port, agent, planned))
      if (planned.abortAt) outcome.aborted++
      else if (got !== planned.expected)
        outcome.wrong.push(`${planned.method} ${planned.path}: ${String(got).slice(0, 60)}`)
    }
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, client))
  agent.destroy()
  return outcome
}

/** What the server holds once it has stopped letting go, which includes the proxy's idle connections. */
async function atRest(server, light) {
  await sleep(7000)
  const resources = await server.ask('resources')
  return {
    ...resources,
    light: await light.ask('resources'),
    pythons: await Promise.all(PYTHONS.map((name) => heldByPython(server.port, name))),
  }
}

function reportHeld(title, before, after) {
  report(
    after.errors.length === 0,
    [`${title}${after.errors.length} errors reported`, ...[...new Set(after.errors)].slice(0, 5)].join('\n'),
  )
  report(
    after.heap - before.heap <= HEAP_SLACK,
    `${title}heap: ${mebibytes(before.heap)} before, ${mebibytes(after.heap)} after`,
  )
  for (const key of ['descriptors', 'handles', 'children', 'spools']) {
    report(after[key] <= before[key], `${title}${key}: ${before[key]} before, ${after[key]} after`)
  }
}

/** Many requests through every adapter, a tenth of them aborted, and what the server holds before and after. */
export async function mixed(startServer, total) {
  const server = await startServer(
    Object.keys(SHARES).filter((name) => name !== 'websocket' && !name.startsWith(LIGHT)),
  )
  const light = await startServer(
    Object.keys(SHARES).filter((name) => name.startsWith(LIGHT)),
    { env: { LIGHT_FETCH: '1' } },
  )
  const random = seeded(1)
  const warmUp = await load(server, light, 50_000, random)
  const before = await atRest(server, light)
  const { aborted, wrong } = await load(server, light, total, random)
  const after = await atRest(server, light)
  await Promise.all([server.stop(), light.stop()])

  wrong.push(...warmUp.wrong)
  report(
    wrong.length === 0,
    [`${total} requests, ${aborted} aborted: ${wrong.length} wrong answers`, ...wrong.slice(0, 5)].join('\n'),
  )
  reportHeld('', before, after)
  reportHeld('light fetch, ', before.light, after.light)
  for (const [index, name] of PYTHONS.entries()) {
    const [first, last] = [before.pythons[index], after.pythons[index]]
    // The one call is that which asks. Threads start on demand, up to the eight of the default and the main one.
    const holds =
      last.pid === first.pid &&
      last.calls === 1 &&
      last.threads <= 9 &&
      last.tasks <= first.tasks &&
      last.descriptors <= first.descriptors &&
      last.blocks - first.blocks <= BLOCK_SLACK
    const figures = ['blocks', 'descriptors', 'threads', 'tasks', 'calls'].map(
      (key) => `${key} ${first[key]} to ${last[key]}`,
    )
    report(holds, `${name}, in Python: ${figures.join(', ')}`)
  }
}
