// workerd serve examples/durable-object/wrangler.json --socket-addr http=127.0.0.1:8000
// A chat on Cloudflare Workers. Each room is a Durable Object, as only there may one request send to another's websocket.
import { consumer, createBroadcast, router, toFetchModule, websocket } from 'asgi-bridge/web'

function chatApp() {
  const broadcast = createBroadcast()
  const chat = consumer(
    async (socket) => {
      const { room } = socket.params
      await socket.subscribe(broadcast, room)
      await socket.accept()
      for await (const message of socket) await broadcast.publish(room, message)
    },
    { origins: 'same-origin' },
  )
  return router([websocket('/ws/:room', chat)])
}

export class Room {
  // Objects can share a module's variables but not their websockets, so each has its own app and broadcast.
  #host = toFetchModule(chatApp())

  constructor(ctx, env) {
    this.ctx = ctx
    this.env = env
  }

  fetch(request) {
    return this.#host.fetch(request, this.env, this.ctx)
  }
}

export default {
  fetch(request, env) {
    const [, room] = /^\/ws\/([\w-]+)$/.exec(new URL(request.url).pathname) ?? []
    if (room) return env.ROOMS.getByName(room).fetch(request)
    return new Response('Open a websocket to /ws/<room>. Each message goes to everyone in that room.\n')
  },
}
