// The app that the conformance suite talks to. It imports nothing from `node:`, so that every host can run it.
import { consumer, HttpError, route, router, splitPath, validate, websocket } from '../../src/web.js'
import { last, piece, readBody, reply, replyJson, start, untilDisconnect } from '../support/apps.js'

export const FLOOD_PIECE = 64 * 1024
export const FLOOD_PIECES = 4096

/**
 * What the app sees is kept in `notes` under the request's `id`, and read back at `/notes/:id`. A host that runs each
 * request in its own process needs a store with the same `get` and `set`.
 */
export function conformanceApp(notes = new Map()) {
  return validate(router([...httpRoutes(notes), ...websocketRoutes(notes)]))
}

function httpRoutes(notes) {
  return [
    route('/notes/:id', ({ path_params }, _receive, send) =>
      replyJson(send, notes.get(path_params.id) ?? null),
    ),
    route('/scope{/*rest}', (scope, _receive, send) => {
      const { method, query_string, headers } = scope
      return replyJson(send, { method, query_string, headers, ...splitPath(scope) })
    }),
    route('/text', (_scope, _receive, send) =>
      reply(send, 'héllo', 200, [
        ['content-type', 'text/plain; charset=utf-8'],
        ['content-length', '6'],
      ]),
    ),
    route('/cookies', (_scope, _receive, send) =>
      reply(send, 'ok', 200, [
        ['set-cookie', 'a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT'],
        ['content-type', 'text/plain'],
        ['set-cookie', 'b=2'],
      ]),
    ),
    route('/status/:code', ({ path_params }, _receive, send) =>
      reply(send, '', Number(path_params.code), [['etag', '"v1"']]),
    ),
    route('/echo', async (_scope, receive, send) => {
      const body = await readBody(receive)
      await reply(send, body, 200, [['content-type', 'application/octet-stream']])
    }),
    route('/upload/:id', async ({ path_params: { id } }, receive, send) => {
      let bytes = 0
      for (let more = true; more; ) {
        const message = await receive()
        if (message.type !== 'http.request') return void notes.set(id, 'left')
        bytes += message.body.length
        more = message.more_body
        notes.set(id, bytes)
      }
      await replyJson(send, bytes)
    }),
    route('/refuse', (_scope, _receive, send) =>
      reply(send, 'too large', 413, [['content-type', 'text/plain']]),
    ),
    route('/events/:id', async ({ path_params, query_string }, receive, send) => {
      await send(start(200, [['content-type', 'text/event-stream']]))
      if (query_string === 'greet') await send(piece('data: hello\n\n'))
      await untilDisconnect(receive)
      notes.set(path_params.id, 'left')
    }),
    route('/flood/:id', async ({ path_params: { id } }, _receive, send) => {
      await send(start(200, [['content-type', 'application/octet-stream']]))
      try {
        for (let sent = 1; sent <= FLOOD_PIECES; sent++) {
          await send(piece(new Uint8Array(FLOOD_PIECE)))
          notes.set(id, sent)
        }
      } catch (error) {
        notes.set(id, error.code)
        throw error
      }
      await send(last())
    }),
    route('/refill', async (_scope, _receive, send) => {
      const buffer = new Uint8Array(100)
      await send(start(200, [['content-type', 'application/octet-stream']]))
      for (let value = 0; value < 50; value++) await send(piece(buffer.fill(value)))
      await send(last())
    }),
    route('/throw', async () => {
      throw new Error('conformance secret')
    }),
    route('/break', async (_scope, _receive, send) => {
      await send(start(200, [['content-type', 'text/plain']]))
      await send(piece('partial'))
      throw new Error('conformance secret')
    }),
    route('/short', async (_scope, _receive, send) => {
      await send(start(200, [['content-length', '10']]))
      await send(piece('abc'))
      await send(last())
    }),
    route('/split-header', (_scope, _receive, send) =>
      reply(send, 'no', 200, [['x-a', '1\r\nx-injected: 1']]),
    ),
  ]
}

function websocketRoutes(notes) {
  const accepted = (handler) =>
    consumer(async (socket) => {
      await socket.accept()
      await handler(socket)
    })
  return [
    websocket(
      '/ws/echo/:id',
      consumer(async (socket) => {
        await socket.accept({
          subprotocol: socket.scope.subprotocols.at(-1),
          headers: { 'set-cookie': 'seen=1' },
        })
        for await (const message of socket) await socket.send(message)
        notes.set(socket.params.id, await socket.closed)
      }),
    ),
    websocket(
      '/ws/close',
      accepted(async (socket) => {
        await socket.send('last words')
        await socket.close(4001, 'adiós')
      }),
    ),
    websocket(
      '/ws/return',
      accepted(() => {}),
    ),
    websocket(
      '/ws/throw',
      accepted(() => Promise.reject(new Error('conformance secret'))),
    ),
    websocket(
      '/ws/deny',
      consumer((socket) =>
        socket.deny(new Response('log in', { status: 401, headers: { 'www-authenticate': 'Bearer' } })),
      ),
    ),
    websocket(
      '/ws/http-error',
      consumer(() =>
        Promise.reject(new HttpError(429, { body: 'slow down', headers: { 'retry-after': '5' } })),
      ),
    ),
    websocket(
      '/ws/refuse',
      consumer((socket) => socket.close()),
    ),
  ]
}
