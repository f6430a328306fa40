// Two mistakes that are easy to make on Workers, beside the right way. `/errors` gives what has been reported.
import { Hono } from 'hono'
import {
  consumer,
  createBroadcast,
  router,
  toFetch,
  toFetchModule,
  websocket,
  withLifespan,
} from '../../../src/web.js'
import { httpApp, reply } from '../../support/apps.js'

const errors = []
const onError = (error) => errors.push(error.code)
const broadcast = createBroadcast()

const chat = consumer(async (socket) => {
  await socket.subscribe(broadcast, 'room')
  await socket.accept()
  for await (const message of socket) await broadcast.publish('room', message)
})

const slowStarter = () =>
  toFetch(
    withLifespan(
      httpApp((_scope, _receive, send) => reply(send, 'started')),
      () => new Promise((resolve) => setTimeout(resolve, 300)),
    ),
    { onError },
  )
const withoutContext = slowStarter()

export default new Hono()
  .get('/errors', (c) => c.json(errors))
  .get('/without', (c) => withoutContext(c.req.raw, c.env))
  .mount('/with', slowStarter(), { replaceRequest: false })
  .mount('/chat', toFetchModule(router([websocket('/', chat)]), { onError }).fetch)
