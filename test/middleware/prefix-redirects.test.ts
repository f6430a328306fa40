import { fromFetch, fromNode, mount, prefixRedirects, router } from 'asgi-bridge'
import express from 'express'
import { Hono } from 'hono'
import { trimTrailingSlash } from 'hono/trailing-slash'
import { expect, test } from 'vitest'
import { request } from '../support/clients.js'
import { served } from '../support/servers.js'

test.each([
  ['/login?next=/a#b', '/api/login?next=/a#b'],
  ['/', '/api/'],
  ['/apiary', '/api/apiary'],
  ['http://a.test/login', 'http://a.test/api/login'],
  ['https://A.test:443?a', 'https://A.test:443/api/?a'],
  ['//a.test/login', '//a.test/api/login'],
  ['/api', '/api'],
  ['/api/login', '/api/login'],
  ['/api?a', '/api?a'],
  ['login', 'login'],
  ['?page=2', '?page=2'],
  ['//other.test/a', '//other.test/a'],
  ['/\\other.test/a', '/\\other.test/a'],
  ['http://a.test:81/a', 'http://a.test:81/a'],
  ['http://a.test@other.test/a', 'http://a.test@other.test/a'],
  ['app://a.test/a', 'app://a.test/a'],
])('under /api, a Location of %s becomes %s', async (location, expected) => {
  const app = fromNode((_req, res) => res.writeHead(302, { Location: location }).end())
  const { url } = await served(router([mount('/api', prefixRedirects(app))]))
  expect((await request(`${url}/api/a`, { headers: { host: 'a.test' } })).headers.location).toBe(expected)
})

test("Hono's and Express's own redirects stay under the mount, which is spelled as the client did", async () => {
  const hono = fromFetch(new Hono({ strict: true }).use(trimTrailingSlash()))
  const legacy = fromNode(express().use((_req, res) => res.redirect('/login')))
  const { url } = await served(
    router([mount('/api', prefixRedirects(hono)), mount('/:shop', prefixRedirects(legacy))]),
  )
  expect((await request(`${url}/api/orders/`)).headers.location).toBe(`${url}/api/orders`)
  expect((await request(`${url}/caf%C3%A9/cart`)).headers.location).toBe('/caf%C3%A9/login')
})
