import {
  consumer,
  fromNode,
  mount,
  protocolRouter,
  router,
  serve,
  toNode,
  validate,
  withLifespan,
} from 'asgi-bridge'
import { expect, test } from 'vitest'
import { httpApp, readBody, reply, replyJson } from '../support/apps.js'
import { request } from '../support/clients.js'
import { listening, served } from '../support/servers.js'

const plain = httpApp((_scope, _receive, send) => reply(send, 'ok'))
const logged = (log, name, app = plain) =>
  withLifespan(app, async () => {
    log.push(`start ${name}`)
    return () => log.push(`stop ${name}`)
  })

test('lifespan reaches every distinct app once, in order, and stops them in reverse', async () => {
  const log = []
  const shared = logged(log, 'shared')
  const inner = router([mount('/a', shared), mount('/b', protocolRouter({ http: logged(log, 'deep') }))])
  const server = await served(
    validate(logged(log, 'outer', router([mount('/x', shared), mount('/y', inner)]))),
  )
  expect(log).toEqual(['start outer', 'start shared', 'start deep'])
  await server.close()
  expect(log.slice(3)).toEqual(['stop deep', 'stop shared', 'stop outer'])
})

test('each request gets its own shallow copy of the state', async () => {
  const counter = httpApp((scope, _receive, send) => {
    scope.state.own++
    scope.state.shared.count++
    return replyJson(send, scope.state)
  })
  const { url } = await served(
    router([
      mount(
        '/',
        withLifespan(counter, (state) => Object.assign(state, { own: 0, shared: { count: 0 } })),
      ),
    ]),
  )
  await request(url)
  expect(JSON.parse((await request(url)).text)).toEqual({ own: 1, shared: { count: 2 } })
})

test.each([
  ['throws', () => Promise.reject(new Error('unknown scope'))],
  ['returns', async () => {}],
  ['stays silent', () => new Promise(() => {})],
  ['takes it for a request', async (_scope, _receive, send) => reply(send, 'hello')],
  ['waits for a body', (_scope, receive) => receive().then(() => readBody(receive))],
  ['is a consumer', consumer(() => {})],
  ['is a wrapped Node app', fromNode(() => {})],
])('an app that %s has no lifespan, and holds nobody up', async (_name, app) => {
  const log = []
  const server = await served(router([mount('/a', app), mount('/b', logged(log, 'b'))]))
  await server.close()
  expect([log, server.errors]).toEqual([['start b', 'stop b'], []])
})

test('a failed start-up stops serve with its cause, and shuts down what had started', async () => {
  const log = []
  const broken = withLifespan(plain, () => Promise.reject(new Error('no database')))
  const app = router([
    mount('/a', logged(log, 'a')),
    mount('/b', router([mount('/', broken)])),
    mount('/c', logged(log, 'c')),
  ])
  await expect(serve(app, { port: 0 })).rejects.toMatchObject({
    code: 'ERR_ASGI_STARTUP_FAILED',
    message: 'Lifespan startup failed: no database',
  })
  expect(log).toEqual(['start a', 'stop a'])
})

test('a failed clean-up rejects close, and the other clean-ups still run', async () => {
  const log = []
  const broken = withLifespan(plain, () => () => Promise.reject(new Error('stuck')))
  const server = await serve(router([mount('/a', logged(log, 'a')), mount('/b', broken)]), { port: 0 })
  await expect(server.close()).rejects.toMatchObject({
    code: 'ERR_ASGI_SHUTDOWN_FAILED',
    message: expect.stringContaining('stuck'),
  })
  expect(log).toEqual(['start a', 'stop a'])
})

test('toNode starts up once, before its first request, and shuts down at close', async () => {
  const log = []
  const listener = toNode(logged(log, 'app'))
  const { url } = await listening(listener)
  expect(log).toEqual([])
  expect((await Promise.all([request(url), request(url)])).map(({ text }) => text)).toEqual(['ok', 'ok'])
  await listener.close()
  expect([log, (await request(url)).status]).toEqual([['start app', 'stop app'], 503])
})

test('after a failed start-up toNode answers 500, and reports the cause once', async () => {
  const errors = []
  const broken = withLifespan(plain, () => Promise.reject(new Error('no database')))
  const { url } = await listening(
    toNode(broken, { onError: (error, scope) => errors.push([error.code, scope.type]) }),
  )
  expect([(await request(url)).status, (await request(url)).status]).toEqual([500, 500])
  expect(errors).toEqual([['ERR_ASGI_STARTUP_FAILED', 'lifespan']])
})

test('lifespan "on" refuses an app that has none, and "off" sends none', async () => {
  await expect(serve(plain, { port: 0, lifespan: 'on' })).rejects.toMatchObject({
    code: 'ERR_ASGI_STARTUP_FAILED',
  })
  const log = []
  await served(logged(log, 'app'), { lifespan: 'off' })
  expect(log).toEqual([])
})
