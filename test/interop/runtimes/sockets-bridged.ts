import { respond } from '../../../src/protocol/respond.js'
import { consumer, fromFetch, mount, router, toFetchModule, validate, websocket } from '../../../src/web.js'
import sockets from './sockets.js'

const app = fromFetch(sockets)

const echo = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(message)
})

const atAccept = (change) => (scope, receive, send) =>
  app(scope, receive, (message) => send(message.type === 'websocket.accept' ? change(message) : message))

export default {
  ...toFetchModule(
    router([
      websocket('/native', echo),
      mount('/below', app),
      mount('/wrapped', validate(app)),
      mount('/guarded', (scope, receive, send) =>
        scope.query_string === 'key' ? app(scope, receive, send) : send({ type: 'websocket.close' }),
      ),
      mount(
        '/vetoed',
        atAccept(() => ({ type: 'websocket.close' })),
      ),
      mount(
        '/marked',
        atAccept((accept) => ({ ...accept, headers: [['x-mark', '1']] })),
      ),
      mount('/private', (scope, receive, send) =>
        scope.type === 'http' ? respond(scope, send, 403) : app(scope, receive, send),
      ),
      mount('/unequipped', fromFetch(sockets.fetch)),
      mount('/', app),
    ]),
  ),
  hostname: '127.0.0.1',
}
