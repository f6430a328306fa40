// An async app that streams, for call-sync.ts to call.
import { setTimeout as sleep } from 'node:timers/promises'
import type { App } from 'asgi-bridge'

const clock: App = async (scope, _receive, send) => {
  if (scope.type !== 'http') return
  await send({ type: 'http.response.start', status: 200, headers: [['content-type', 'text/plain']] })
  for (const word of ['tick\n', 'tock\n']) {
    await sleep(100)
    await send({ type: 'http.response.body', body: word, more_body: true })
  }
  await send({ type: 'http.response.body' })
}

export default clock
