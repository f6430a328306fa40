// The server under soak: every adapter under its own mount. It answers its parent's questions about itself.
import { once } from 'node:events'
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocketServer } from 'ws'
import * as bridge from '../../dist/index.js'
import express from './apps/express.mjs'
import handler from './apps/fetch.mjs'
import native from './apps/native.mjs'
import application from './apps/wsgi.mjs'

const { consumer, fromCgi, fromFetch, fromNode, fromWsgi, mount, toFetch, toWsgi, websocket } = bridge
const { BARE_WS, FILES, LIGHT_FETCH, PEAK_FILE, PHP_FPM, PYTHON, UPSTREAM } = process.env
const app = (name) => join(import.meta.dirname, 'apps', name)
const python = (name) =>
  bridge.fromPython(app(`python.py:${name}`), { python: PYTHON, env: { PYTHONDONTWRITEBYTECODE: '1' } })
if (LIGHT_FETCH) bridge.useLightFetch()
const errors = []
const onError = (error) => errors.push(String(error?.stack ?? error))
const broadcast = bridge.createBroadcast()

const ADAPTERS = {
  native: () => native,
  fromNode: () => fromNode(express),
  fromFetch: () => fromFetch(handler),
  toFetch: () => fromFetch(toFetch(native, { onError })),
  'light/fromFetch': () => ADAPTERS.fromFetch(),
  'light/toFetch': () => ADAPTERS.toFetch(),
  fromWsgi: () => fromWsgi(application),
  'fromWsgi-threads': () => fromWsgi(new URL('apps/wsgi.mjs', import.meta.url), { threads: 2 }),
  toWsgi: () => fromWsgi(toWsgi(native, { onError })),
  fromCgi: () => fromCgi({ script: app('program.sh') }),
  runCgi: () => fromCgi({ script: app('run-cgi.mjs'), interpreter: process.execPath, env: { PEAK_FILE } }),
  fromFastCgi: () => bridge.fromFastCgi({ address: PHP_FPM, script: app('script.php') }),
  // Two of php-fpm's four workers.
  'fromFastCgi-kept': () =>
    bridge.fromFastCgi({ address: PHP_FPM, script: app('script.php'), keepAlive: { connections: 2 } }),
  fromProxy: () => bridge.fromProxy({ target: UPSTREAM }),
  'fromPython-wsgi': () => python('application'),
  'fromPython-asgi': () => python('app'),
  staticFiles: () => bridge.staticFiles(FILES),
}

const accepted = (use) =>
  consumer(async (socket) => {
    await socket.accept()
    await use(socket)
  })

const routes = [
  websocket(
    '/ws/echo',
    accepted(async (socket) => {
      for await (const message of socket) await socket.send(message)
    }),
  ),
  websocket(
    '/ws/deaf',
    accepted((socket) => socket.closed),
  ),
  websocket(
    '/ws/room',
    consumer(async (socket) => {
      await socket.accept()
      socket.subscribe(broadcast, 'room')
      await socket.closed
    }),
  ),
  ...process.argv.slice(2).map((name) => mount(name, ADAPTERS[name]())),
]

async function resources() {
  for (let pass = 0; pass < 3; pass++) await sleep(50).then(globalThis.gc)
  const { heapUsed, external, rss } = process.memoryUsage()
  const targets = readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`)
    } catch {
      return []
    }
  })
  const children = readFileSync(`/proc/self/task/${process.pid}/children`, 'utf8')
    .split(' ')
    .filter(Boolean).length
  const spools =
    targets.filter((target) => target.endsWith('(deleted)')).length + readdirSync(process.env.TMPDIR).length
  const handles = process.getActiveResourcesInfo().length
  return { heap: heapUsed + external, rss, descriptors: targets.length, handles, children, spools, errors }
}

async function bareWs() {
  const server = createServer()
  new WebSocketServer({ server }).on('connection', (ws) => ws.on('error', () => {}).on('message', () => {}))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server.address()
}

const QUESTIONS = {
  resources,
  peak: () => process.resourceUsage().maxRSS * 1024,
  publish: async () => (await broadcast.publish('room', 'to all')) ?? true,
}
process.on('message', async (question) => process.send(await QUESTIONS[question]()))
process.send((await (BARE_WS ? bareWs() : bridge.serve(bridge.router(routes), { port: 0, onError }))).port)
