// What each runtime serves: the conformance app, and beside it Express, Hono and what only a real host can show.
import compression from 'compression'
import express from 'express'
import { Hono } from 'hono'
import {
  consumer,
  fromFetch,
  fromNode,
  mount,
  route,
  router,
  websocket,
  withLifespan,
} from '../../../src/index.js'
import { conformanceApp, FLOOD_PIECE, FLOOD_PIECES } from '../../conformance/app.js'
import { last, piece, readBody, reply, replyJson, start } from '../../support/apps.js'

const notes = new Map()
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))

function expressApp() {
  const app = express()
  app.use(compression({ threshold: 0 }), express.json())
  app.post('/json', (req, res) => {
    res.cookie('a', '1').cookie('b', '2').json({ body: req.body, baseUrl: req.baseUrl, url: req.url })
  })
  app.get('/large', (_req, res) => res.type('text').send('squeeze '.repeat(10_000)))
  app.get('/events/:id', (req, res) => {
    res.type('text/event-stream').write('data: hello\n\n')
    res.flush()
    const beat = setInterval(() => res.write(':\n\n') && res.flush(), 50)
    res.on('close', () => {
      clearInterval(beat)
      notes.set(req.params.id, 'left')
    })
  })
  return app
}

function honoApp() {
  return new Hono()
    .post('/json', async (c) => c.json({ body: await c.req.json(), path: c.req.path }))
    .post('/copy', async (c) => c.json([await c.req.raw.clone().text(), await new Request(c.req.raw).text()]))
    .post('/form', async (c) => c.json(await c.req.parseBody()))
    .get('/header', (c) => c.text('', 200, { 'x-echo': c.req.header('x-echo') }))
    .all('/method', (c) => c.text(c.req.method))
    .post('/nibble', (c) =>
      c.req.raw.body
        .getReader()
        .read()
        .then(() => c.text('enough', 413)),
    )
    .post('/pipe', (c) => new Response(c.req.raw.body))
    .get('/proxy', (c) => fetch(c.req.query('to'), { headers: { 'accept-encoding': c.req.query('coding') } }))
    .get('/abort/:id', (c) => {
      const copy = new Request(c.req.raw)
      notes.set(copy, 'held')
      copy.signal.addEventListener('abort', () => void notes.set(c.req.param('id'), 'left'))
      const pull = (controller) => pause(50).then(() => controller.enqueue(new Uint8Array(1)))
      return new Response(new ReadableStream({ pull }))
    })
}

const accepted = (handler) =>
  consumer(async (socket) => {
    await socket.accept()
    await handler(socket)
  })

let startups = 0

export const app = withLifespan(
  router([
    mount('/express', fromNode(expressApp())),
    mount('/hono', fromFetch(honoApp())),
    route('/host', async ({ platform, client, state, extensions }, receive, send) => {
      const { length } = await readBody(receive)
      const greeting = platform.env?.GREETING
      await replyJson(send, { name: platform.name, greeting, client, state, extensions, length })
    }),
    route('/pieces', async (_scope, _receive, send) => {
      await send({ ...start(200, [['content-length', '4']]), reason: 'Fine' })
      await send(piece('ab'))
      await pause(20)
      await send(last('cd'))
    }),
    route('/later/:id', async ({ path_params }, _receive, send) => {
      await reply(send, 'soon')
      await pause(100)
      notes.set(path_params.id, 'done')
    }),
    websocket(
      '/ws/flood/:id',
      accepted(async (socket) => {
        const buffer = new Uint8Array(FLOOD_PIECE)
        for (let sent = 1; sent <= FLOOD_PIECES / 4; sent++) {
          await socket.send(buffer.fill(sent))
          notes.set(socket.params.id, sent)
        }
      }),
    ),
    websocket('/ws/deaf', async (_scope, _receive, send) => {
      await send({ type: 'websocket.accept' })
      await pause(60_000)
    }),
    websocket(
      '/ws/closing/:code',
      accepted((socket) => socket.close(Number(socket.params.code))),
    ),
    websocket('/ws/choosing/:choice', async ({ path_params: { choice } }, _receive, send) => {
      await send({ type: 'websocket.accept', subprotocol: choice === 'none' ? undefined : choice })
    }),
    websocket(
      '/ws/refusing',
      consumer((socket) => socket.deny(new Response('no', { status: 401 }))),
    ),
    route('/untyped', (_scope, _receive, send) => reply(send, 'a')),
    websocket('/ws/hasty', async (_scope, _receive, send) => {
      send({ type: 'websocket.accept' })
      send({ type: 'websocket.send', text: 'first' })
      send({ type: 'websocket.close', code: 4000 })
    }),
    mount('/', conformanceApp(notes)),
  ]),
  async (state) => {
    await pause(300)
    state.startups = ++startups
  },
)

export const options = { onError() {}, maxMessageBytes: 1_000_000, maxQueuedBytes: 2_000_000 }
