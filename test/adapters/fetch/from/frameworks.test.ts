import { fromFetch, fromNode, mount, router, toFetch } from 'asgi-bridge'
import express from 'express'
import { H3, readBody } from 'h3'
import { Hono } from 'hono'
import { AutoRouter } from 'itty-router'
import { serve } from 'srvx/node'
import { expect, test } from 'vitest'
import { conformanceApp } from '../../../conformance/app.js'
import { conformance } from '../../../conformance/suite.js'
import { replyJson } from '../../../support/apps.js'
import { served } from '../../../support/servers.js'

const json = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '["é"]' }

const FRAMEWORKS = {
  Hono: () => new Hono().post('/items/:id', async (c) => c.json([c.req.param('id'), await c.req.json()])),
  h3: () => new H3().post('/items/:id', async (event) => [event.context.params.id, await readBody(event)]),
  'itty-router': () =>
    AutoRouter().post('/items/:id', async (request) => [request.params.id, await request.json()]),
}

test.for(Object.keys(FRAMEWORKS))('%s runs unchanged under a mount', async (name) => {
  const { url, errors } = await served(router([mount('/api', fromFetch(FRAMEWORKS[name]()))]))
  expect(await (await fetch(`${url}/api/items/7`, json)).json()).toEqual(['7', ['é']])
  expect([(await fetch(`${url}/api/nowhere`)).status, errors]).toEqual([404, []])
})

test('toFetch is a route handler and a mount inside Hono', async () => {
  const app = express().post('*path', express.json(), (req, res) => res.json([req.url, req.body, req.ip]))
  const handler = toFetch(fromNode(app))
  const hono = new Hono().post('/route', (c) => handler(c.req.raw, c.env)).mount('/legacy', handler)
  const { url } = await served(fromFetch(hono))
  expect(await (await fetch(`${url}/route`, json)).json()).toEqual(['/route', ['é'], '127.0.0.1'])
  expect(await (await fetch(`${url}/legacy/a?b`, json)).json()).toEqual(['/a?b', ['é'], '127.0.0.1'])
})

async function underSrvx(app) {
  const handler = toFetch(app, { onError() {}, shutdownTimeout: 200 })
  const server = serve({
    fetch: handler,
    port: 0,
    hostname: '127.0.0.1',
    silent: true,
    gracefulShutdown: false,
  })
  await server.ready()
  return { url: server.url.slice(0, -1), close: () => handler.close().then(() => server.close(true)) }
}

conformance('toFetch under srvx', () => underSrvx(conformanceApp()), {
  differs: {
    // srvx sends the head with the first piece.
    async 'the head of a silent event stream arrives at once'({ fetch }) {
      const response = await fetch('/events/1?greet')
      expect(response.headers.get('content-type')).toBe('text/event-stream')
      await response.body.cancel()
    },
  },
})

test("under srvx the app gets the client's address", async ({ onTestFinished }) => {
  const { url, close } = await underSrvx((scope, _receive, send) => replyJson(send, scope.client))
  onTestFinished(close)
  expect((await (await fetch(url)).json())[0]).toBe('127.0.0.1')
})
