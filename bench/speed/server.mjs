// node server.mjs <name> [argument]: starts one of the servers that are compared, and tells its parent the port.
import { once } from 'node:events'
import { Agent, createServer } from 'node:http'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { expressApp, gibibyte, honoApp, listener, native } from './apps.mjs'
import { pythonServers } from './python.mjs'

const [name, argument] = process.argv.slice(2)

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server.address().port
}

async function ours(build) {
  const bridge = await import('../../dist/index.js')
  return (await bridge.serve(await build(bridge), { port: 0 })).port
}

/** The least that a fetch host does. A fuller one costs more than the adapters that it is there to compare. */
function plainFetchHost(handler) {
  const answer = async (req, res, body) => {
    const { method, headers, url } = req
    const response = await handler(new Request(`http://${headers.host}${url}`, { method, headers, body }))
    res
      .writeHead(response.status, [...response.headers].flat())
      .end(Buffer.from(await response.arrayBuffer()))
  }
  const onRequest = (req, res) => {
    if (req.method === 'GET') return answer(req, res)
    const chunks = []
    req.on('data', (chunk) => chunks.push(chunk)).on('end', () => answer(req, res, Buffer.concat(chunks)))
  }
  return listen(createServer(onRequest))
}

const SERVERS = {
  'node:http': () => listen(createServer(listener)),
  native: () => ours(() => native),
  'Express listen': async () => listen(createServer(await expressApp())),
  'fromNode(express)': () => ours(async ({ fromNode }) => fromNode(await expressApp())),
  'fromNode(express), through messages': () =>
    ours(async ({ fromNode }) => {
      const app = fromNode(await expressApp())
      return (scope, receive, send) => app(scope, receive, (message) => send(message))
    }),
  'fromEntry(server.js)': () =>
    ours(({ fromEntry }) => fromEntry(new URL('express-entry.mjs', import.meta.url))),
  'fromFetch(hono)': () => ours(async ({ fromFetch }) => fromFetch(await honoApp())),
  'fromFetch(hono), light fetch': () =>
    ours(async ({ fromFetch, useLightFetch }) => {
      useLightFetch()
      return fromFetch(await honoApp())
    }),
  async srvx() {
    const { serve } = await import('srvx/node')
    const server = await serve({
      fetch: (await honoApp()).fetch,
      port: 0,
      hostname: '127.0.0.1',
      silent: true,
    }).ready()
    return Number(new URL(server.url).port)
  },
  async '@remix-run/node-fetch-server'() {
    const { createRequestListener } = await import('@remix-run/node-fetch-server')
    return listen(createServer(createRequestListener((await honoApp()).fetch)))
  },
  async '@hono/node-server'() {
    const { createAdaptorServer } = await import('@hono/node-server')
    return listen(createAdaptorServer({ fetch: (await honoApp()).fetch }))
  },
  async '@hono/node-server, globals left alone'() {
    const { createAdaptorServer } = await import('@hono/node-server')
    return listen(createAdaptorServer({ fetch: (await honoApp()).fetch, overrideGlobalObjects: false }))
  },
  // Both run on the same host, so that neither can reach past its Request to Node's own objects.
  async 'toFetch(fromNode(express))'() {
    const { fromNode, toFetch } = await import('../../dist/index.js')
    return plainFetchHost(toFetch(fromNode(await expressApp())))
  },
  async 'srvx toFetchHandler'() {
    return plainFetchHost((await import('srvx/node')).toFetchHandler(await expressApp()))
  },
  'mount among 100 routes': () =>
    ours(({ mount, route, router }) => {
      const others = Array.from({ length: 99 }, (_, i) =>
        route(i % 2 ? `/page${i}` : `/items${i}/:id`, native),
      )
      return router([...others, mount('/api', native)])
    }),
  fromProxy: () => ours(({ fromProxy }) => fromProxy({ target: `http://127.0.0.1:${argument}` })),
  async 'http-proxy'() {
    const { default: httpProxy } = await import('http-proxy')
    const options = {
      target: `http://127.0.0.1:${argument}`,
      agent: new Agent({ keepAlive: true }),
      xfwd: true,
    }
    const proxy = httpProxy.createProxyServer(options).on('error', (_error, _req, res) => res.destroy())
    return listen(createServer((req, res) => proxy.web(req, res)))
  },
  consumer: () =>
    ours(({ consumer }) =>
      consumer(async (socket) => {
        await socket.accept()
        for await (const message of socket) await socket.send(message)
      }),
    ),
  async ws() {
    const server = createServer()
    ;new (await import('ws')).WebSocketServer({ server }).on('connection', (ws) => {
      ws.on('error', () => {}).on('message', (data, isBinary) => ws.send(isBinary ? data : data.toString()))
    })
    return listen(server)
  },
  stream: () =>
    ours(() => async (scope, _receive, send) => {
      if (scope.type !== 'http') return
      await send({ type: 'http.response.start', status: 200 })
      for (const body of gibibyte()) await send({ type: 'http.response.body', body, more_body: true })
      await send({ type: 'http.response.body' })
    }),
  pipeline: () =>
    listen(createServer((_req, res) => pipeline(Readable.from(gibibyte(), { objectMode: false }), res))),
  staticFiles: () => ours(({ staticFiles }) => staticFiles(argument)),
  async 'serve-static'() {
    const files = (await import('serve-static')).default(argument)
    return listen(createServer((req, res) => files(req, res, () => res.writeHead(404).end())))
  },
  fromFastCgi: () => ours(({ fromFastCgi }) => fromFastCgi(JSON.parse(argument))),
  ...pythonServers(ours, argument),
  'fromFastCgi with keepAlive': () => SERVERS.fromFastCgi(),
  fromCgi: () => ours(({ fromCgi }) => fromCgi({ script: argument })),
}

process.send(await SERVERS[name]())
