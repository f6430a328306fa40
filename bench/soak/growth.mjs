import { createServer } from 'node:http'
import { Duplex } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import {
  buildEnviron,
  createBroadcast,
  fromFetch,
  fromNode,
  mount,
  route,
  router,
  toNode,
} from '../../dist/index.js'
import { report } from './setting.mjs'

const FACTOR = 10
// Linear growth measures as a little more or less than the factor. Quadratic growth would be ten times that.
const ALLOWED = FACTOR * 1.5
const REQUESTS = 200

// V8 would reuse the compiled form of a pattern that it has seen.
let unique = 0

const range = (count) => Array.from({ length: count }, (_, i) => i)

/** Sends requests through Node's parser, a mount and three adapters, with no socket. They stay open to be weighed. */
function requests(head) {
  const held = []
  const hold = (value) => new Promise((resolve) => held.push([value, resolve]))
  const apps = [
    fromNode((req) => hold(req.headers)),
    fromFetch((request) => hold([...request.headers])),
    (scope) => hold(buildEnviron(scope)),
  ]
  const all = (scope, receive, send) => Promise.all(apps.map((app) => app(scope, receive, send)))
  const server = createServer(toNode(router([mount('/é', all)]), { lifespan: 'off' }))
  return async () => {
    for (const _ of range(REQUESTS)) {
      const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() })
      server.emit('connection', socket)
      socket.push(head)
    }
    while (held.length < REQUESTS * apps.length) await nextTurn()
    return held
  }
}

/** Each gives the usual size, and a function that prepares work of a given size. The work gives what it holds. */
const INPUTS = {
  headers: [
    30,
    (size) =>
      requests(
        `GET /%C3%A9 HTTP/1.1\r\nHost: a\r\n${range(size)
          .map((i) => `X-H${i % (size / 2)}: ${i}\r\n`)
          .join('')}\r\n`,
      ),
  ],
  'path segments': [
    20,
    (size) => requests(`GET /%C3%A9${'/a%20b'.repeat(size)} HTTP/1.1\r\nHost: a\r\n\r\n`),
  ],
  routes: [
    200,
    (size) => async () => {
      const app = router(
        range(size).map((i) =>
          route(i % 2 ? `/page${i}/:id` : `/:tenant/page${i}-${unique++}`, async () => {}),
        ),
      )
      const scope = { type: 'http', method: 'GET', path: `/page${size - 1}/7`, root_path: '' }
      for (const _ of range(REQUESTS)) await app(scope)
      return app
    },
  ],
  subscribers: [
    2000,
    (size) => async () => {
      const broadcast = createBroadcast()
      const subscriptions = await Promise.all(range(size).map(() => broadcast.subscribe('room')))
      const readers = subscriptions.map((subscription) => subscription[Symbol.asyncIterator]())
      for (const i of range(10))
        await Promise.all([...readers.map((reader) => reader.next()), broadcast.publish('room', `${i}`)])
      return [broadcast, readers]
    },
  ],
}

/** The least CPU time and the median memory of several runs, for each of `copies` that run side by side. */
async function cost(prepare, size, copies) {
  const runs = []
  for (const _ of range(7)) {
    const works = range(copies).map(() => prepare(size))
    globalThis.gc()
    const [heap, cpu] = [process.memoryUsage().heapUsed, process.cpuUsage()]
    const held = await Promise.all(works.map((work) => work()))
    const { user, system } = process.cpuUsage(cpu)
    globalThis.gc()
    runs.push({
      time: (user + system) / copies,
      memory: (process.memoryUsage().heapUsed - heap) / copies,
      held,
    })
  }
  return {
    time: Math.min(...runs.map(({ time }) => time)),
    memory: runs.map(({ memory }) => memory).sort((a, b) => a - b)[3],
  }
}

/** How time and memory grow when an input is ten times its usual size. */
export async function growth() {
  for (const [name, [usual, prepare]] of Object.entries(INPUTS)) {
    const large = await cost(prepare, usual * FACTOR, 1)
    // Ten small ones at once, so that both sides press on the caches and the collector alike.
    const small = await cost(prepare, usual, FACTOR)
    const [time, memory] = [large.time / small.time, large.memory / small.memory]
    const figures = `${time.toFixed(1)} times the time, ${memory.toFixed(1)} times the memory`
    report(time <= ALLOWED && memory <= ALLOWED, `${usual * FACTOR} ${name} against ${usual}: ${figures}`)
  }
}
