import { expect, onTestFinished, test } from 'vitest'
import { openSocket } from '../../support/clients.js'
import { startRuntime } from './runtimes.js'

async function start() {
  const { url, close } = await startRuntime('workerd', 'workers.ts')
  onTestFinished(close)
  return { url, errors: async () => (await fetch(`${url}/errors`)).json() }
}

test.for([
  ['with', []],
  ['without', ['ERR_ASGI_NO_CONTEXT']],
])(
  'requests that come during start-up are served %s ctx, and its absence is reported once',
  async ([path, reported]) => {
    const { url, errors } = await start()
    const texts = await Promise.all([1, 2, 3].map(async () => (await fetch(`${url}/${path}`)).text()))
    expect([texts, await errors()]).toEqual([['started', 'started', 'started'], reported])
  },
)

test('outside a Durable Object, a broadcast that cannot reach a websocket is reported and closes it', async () => {
  const { url, errors } = await start()
  const join = () => openSocket(`${url.replace('http', 'ws')}/chat`)
  const [speaker, listener] = [await join(), await join()]
  speaker.ws.send('hello')
  expect([await speaker.next(), (await listener.closed).code]).toEqual(['hello', 1011])
  speaker.ws.send('alone')
  expect([await speaker.next(), await errors()]).toEqual(['alone', ['ERR_ASGI_CROSS_REQUEST']])
})
