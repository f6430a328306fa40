import {
  consumer,
  fromNode,
  mount,
  protocolRouter,
  route,
  router,
  splitPath,
  validate,
  websocket,
} from 'asgi-bridge'
import express from 'express'
import Fastify from 'fastify'
import { Hono } from 'hono'
import Koa from 'koa'
import { describe, expect, test } from 'vitest'
import { httpApp, replyJson } from '../support/apps.js'
import { openSocket, request } from '../support/clients.js'
import { served } from '../support/servers.js'

const named = (name) =>
  validate(
    httpApp((scope, _receive, send) =>
      replyJson(send, {
        name,
        params: scope.path_params,
        path: scope.path,
        raw: scope.raw_path,
        ...splitPath(scope),
      }),
    ),
  )

async function client(routes, options) {
  const { url, wsUrl } = await served(router(routes), options)
  const get = async (path, method) => {
    const response = await request(url, { path, method })
    return response.status === 200 && response.text ? JSON.parse(response.text) : response
  }
  return Object.assign(get, { wsUrl })
}

describe('routes', () => {
  test('the first match wins, whether or not it has a fixed first segment', async () => {
    const get = await client([
      route('/a/one', named(1)),
      route('/:any/two', named(2)),
      route('/a/:rest', named(3)),
    ])
    expect([(await get('/a/one')).name, (await get('/a/two')).name, (await get('/a/x')).name]).toEqual([
      1, 2, 3,
    ])
  })

  test.each([
    ['/units/:u', '/units/kg%2Fs', { u: 'kg/s' }],
    ['/units/:u', '/units/%252F', { u: '%2F' }],
    ['/units/:u', '/units/%zz%ff', { u: '%zz\ufffd' }],
    ['/café/:u', '/caf%C3%A9/x/', { u: 'x' }],
    ['/files/*rest', '/files/a/b%2Fc', { rest: ['a', 'b/c'] }],
    ['/file{.:ext}', '/file', {}],
    ['/:from-:to', '/1-2', { from: '1', to: '2' }],
    ['/', '/', {}],
  ])('%s matches %s', async (pattern, path, params) => {
    const get = await client([route(pattern, named())])
    expect((await get(path)).params).toEqual(params)
  })

  test.each(['/a%2Fb', '/A/b', '/a//b', '/a/b/c', '/x/../a/b'])('/a/b does not match %s', async (path) => {
    const get = await client([route('/a/b', named())])
    expect((await get(path)).status).toBe(404)
  })

  test('a wrong method is a 405 that lists every allowed one, and GET implies HEAD', async () => {
    const get = await client([
      route('/a', named(), { methods: ['get'] }),
      route('/a', named('put'), { methods: ['PUT'] }),
    ])
    expect(await get('/a', 'POST')).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD, PUT' } })
    expect((await get('/a', 'HEAD')).status).toBe(200)
    expect((await get('/a', 'PUT')).name).toBe('put')
  })

  test('HTTP and websockets each take their own routes, and an unrouted websocket is denied with 404', async () => {
    const greeter = consumer(async (socket) => {
      await socket.accept()
      await socket.send(socket.params.room)
    })
    const get = await client([
      websocket('/r/:room', greeter),
      route('/r/:room', named('page')),
      route('/page', named()),
    ])
    expect((await get('/r/1')).name).toBe('page')
    expect(await (await openSocket(`${get.wsUrl}/r/caf%C3%A9`)).next()).toBe('café')
    await expect(openSocket(`${get.wsUrl}/page`)).rejects.toMatchObject({ status: 404 })
  })
})

describe('mounts', () => {
  test.each(['app', '/app', '/app/'])('a prefix or rootPath typed as %j means /app', async (prefix) => {
    const get = await client([mount(prefix, named())], { rootPath: prefix })
    expect(await get('/app/a')).toMatchObject({ path: '/app/app/a', scriptName: '/app/app', pathInfo: '/a' })
  })

  test('a mount takes its bare prefix with no redirect, and ends at a segment', async () => {
    const get = await client([mount('/hook', named('hook')), mount('/', named('rest'))])
    expect(await get('/hook')).toMatchObject({ name: 'hook', scriptName: '/hook', pathInfo: '' })
    expect(await get('/hooks')).toMatchObject({ name: 'rest', scriptName: '', pathInfo: '/hooks' })
    expect(await get('/hook%2Fx')).toMatchObject({ name: 'rest' })
  })

  test('nested mounts lengthen root_path, merge parameters and leave the path alone', async () => {
    const get = await client([mount('/t/:tenant', router([mount('/é', router([route('/:id', named())]))]))])
    expect(await get('/t/a%20b/%C3%A9/7')).toEqual({
      params: { tenant: 'a b', id: '7' },
      path: '/t/a b/é/7',
      raw: '/t/a%20b/%C3%A9/7',
      scriptName: '/t/a b/é',
      pathInfo: '/7',
    })
  })

  test('a mount never falls through, and "/" below it takes the bare prefix', async () => {
    const get = await client([mount('/a', router([route('/', named('index'))])), route('/a/b', named())])
    expect([(await get('/a')).name, (await get('/a/')).name, (await get('/a/b')).status]).toEqual([
      'index',
      'index',
      404,
    ])
  })
})

test('protocolRouter picks by type, and answers 404 for a type that it lacks', async () => {
  const { url, wsUrl } = await served(protocolRouter({ http: named('http') }))
  expect(JSON.parse((await request(url)).text).name).toBe('http')
  await expect(openSocket(wsUrl)).rejects.toMatchObject({ status: 404 })
})

describe('a mistake fails at once and says what to write', () => {
  test.each([
    [() => mount('/', express()), 'Write fromNode(app).'],
    [() => mount('/', new Koa()), 'Write fromNode(app.callback()).'],
    [() => fromNode(new Koa()), 'Write fromNode(app.callback()).'],
    [() => fromNode(Fastify()), 'fromNode(app.server)'],
    [() => route('/', new Hono()), 'Write fromFetch(app).'],
    [() => protocolRouter({ http: express() }), 'Write fromNode(app).'],
    [() => mount('/', [route('/', named())]), 'Write router([...]).'],
    [() => mount('/', undefined), 'Check the import'],
  ])('%s', (mistake, advice) => {
    expect(mistake).toThrow(expect.objectContaining({ code: 'ERR_ASGI_NOT_AN_APP' }))
    expect(mistake).toThrow(advice)
  })

  test('an Express 4 pattern is refused with the new spelling', () => {
    expect(() => route('/files/*', named())).toThrow('/*rest')
  })

  test('an app in place of a route is refused', () => {
    expect(() => router([named()])).toThrow('route(), websocket() and mount()')
  })
})
