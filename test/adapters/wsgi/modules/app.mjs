// An app for toWsgi, run in the test's thread and on one of its own.
import { writeFileSync } from 'node:fs'

const start = (status = 200, headers = []) => ({ type: 'http.response.start', status, headers })
const piece = (body) => ({ type: 'http.response.body', body, more_body: true })
const last = (body) => ({ type: 'http.response.body', body })
const seen = { sends: 0 }

async function reply(send, value) {
  await send(start())
  await send(last(JSON.stringify(value)))
}

const routes = {
  async hello(_scope, _receive, send) {
    const headers = [
      ['set-cookie', 'a=1'],
      ['connection', 'close'],
      ['set-cookie', 'b=2'],
    ]
    await send(start(404, headers))
    await send(piece('hé'))
    await send(last('llo'))
  },
  scope: (scope, _receive, send) => reply(send, { ...scope, platform: scope.platform.name }),
  seen: (_scope, _receive, send) => reply(send, seen),
  async echo(_scope, receive, send) {
    await send(start())
    for (let more = true; more; ) {
      const message = await receive()
      if (message.type !== 'http.request') return
      more = message.more_body
      await send(more ? piece(message.body) : last(message.body))
    }
  },
  async flood(_scope, _receive, send) {
    await send(start())
    try {
      for (seen.sends = 0; ; seen.sends++) await send(piece('x'))
    } catch (error) {
      seen.error = error.code
      throw error
    }
  },
  async sized(_scope, _receive, send) {
    await send(start(200, [['content-length', '2']]))
    await send(piece('ab'))
    await new Promise((resolve) => setTimeout(resolve, 10))
    await send(last())
    seen.sized = true
  },
  async silent(_scope, receive, send) {
    await send(start())
    while ((await receive()).type !== 'http.disconnect');
    seen.left = true
  },
  throws: () => Promise.reject(Object.assign(new Error('secret'), { code: 'E_OWN' })),
  async breaks(_scope, _receive, send) {
    await send(start())
    await send(piece('partial'))
    throw new Error('secret')
  },
  farewell(scope, _receive, send) {
    scope.state.farewells.push(scope.query_string)
    return reply(send, null)
  },
  exits: () => process.exit(3),
  hangs: (_scope, receive) => receive().then(receive),
}

export default async (scope, receive, send) => {
  if (scope.type === 'http') return routes[scope.path.split('/').at(-1)](scope, receive, send)
  await receive()
  Object.assign(scope.state, { started: true, farewells: [] })
  await send({ type: 'lifespan.startup.complete' })
  await receive()
  for (const file of scope.state.farewells) writeFileSync(file, 'shut down')
  await send({ type: 'lifespan.shutdown.complete' })
}
