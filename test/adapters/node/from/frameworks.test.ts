import 'reflect-metadata'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { brotliCompressSync, gunzipSync } from 'node:zlib'
import { Controller, Get, Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { mount, router } from 'asgi-bridge'
import compression from 'compression'
import connect from 'connect'
import cookieParser from 'cookie-parser'
import ejs from 'ejs'
import express5 from 'express'
import session from 'express-session'
import express4 from 'express4'
import Fastify from 'fastify'
import helmet from 'helmet'
import Koa from 'koa'
import morgan from 'morgan'
import multer from 'multer'
import serveStatic from 'serve-static'
import { describe, expect, test } from 'vitest'
import { signal } from '../../../support/apps.js'
import { request } from '../../../support/clients.js'
import { temporaryFolder } from '../../../support/processes.js'
import { listening, served } from '../../../support/servers.js'
import { fromNode, validate } from './paths.js'

/** The URL of an app that is mounted at /shop. */
const shop = async (app) => `${(await served(router([mount('/shop', validate(fromNode(app)))]))).url}/shop`
const postJson = (url, value) =>
  fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(value) })

function site() {
  const folder = temporaryFolder()
  mkdirSync(join(folder, 'docs'))
  writeFileSync(join(folder, 'docs/index.html'), '0123456789')
  writeFileSync(join(folder, 'page.ejs'), '<a href="<%= base %>/cart"><%= name %></a>')
  return folder
}

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('%s', (_name, express) => {
  const where = (req, res) => res.json([req.url, req.baseUrl, req.originalUrl, req.path, req.query])

  test("under a mount it sees what Express's own app.use shows", async () => {
    const sub = () => express().use('/admin', express().use(where)).use(where)
    const own = await listening(express().use('/shop', sub()))
    const bridged = await served(router([mount('/shop', fromNode(sub()))]))
    const paths = [
      '',
      '/',
      '?a=1',
      '/a%2Fb//c/../d?e',
      '/caf%C3%A9',
      '/shop/x',
      '/admin',
      '/admin/users?a',
      '/a?',
    ]
    for (const path of [...paths.map((rest) => `/shop${rest}`), 'http://other.test/shop/a?b']) {
      expect((await request(bridged.url, { path })).text).toBe((await request(own.url, { path })).text)
    }
  })

  test('under rootPath it sees the prefix that the proxy has removed', async () => {
    const { url } = await served(fromNode(express().use(where)), { rootPath: '/café' })
    expect(await (await fetch(`${url}/a?b=1`)).json()).toEqual([
      '/a?b=1',
      '/caf%C3%A9',
      '/caf%C3%A9/a?b=1',
      '/a',
      { b: '1' },
    ])
  })

  test("views link with the prefix, and the static folder's redirect keeps it", async () => {
    const folder = site()
    const app = express().engine('ejs', ejs.renderFile).set('views', folder).use(express.static(folder))
    const url = await shop(
      app.get('/page', (req, res) => res.render('page.ejs', { base: req.baseUrl, name: '<b>' })),
    )
    expect((await request(`${url}/page`)).text).toBe('<a href="/shop/cart">&lt;b&gt;</a>')
    expect(await request(`${url}/docs`)).toMatchObject({ status: 301, headers: { location: '/shop/docs/' } })
  })

  test('sendFile serves ranges and answers a fresh request with 304', async () => {
    const file = join(site(), 'docs/index.html')
    const url = await shop(express().use((_req, res) => res.sendFile(file)))
    const { status, text, headers } = await request(url, { headers: { range: 'bytes=2-4' } })
    expect([status, text]).toEqual([206, '234'])
    expect((await request(url, { headers: { 'if-none-match': headers.etag } })).status).toBe(304)
  })

  test('trust proxy decides by the address of the socket', async () => {
    const headers = { 'x-forwarded-for': '203.0.113.9', 'x-forwarded-proto': 'https' }
    const seen = async (trust) => {
      const app = express().set('trust proxy', trust)
      return (
        await request(await shop(app.use((req, res) => res.send(`${req.ip} ${req.protocol}`))), { headers })
      ).text
    }
    expect([await seen('loopback'), await seen('192.0.2.1')]).toEqual(['203.0.113.9 https', '127.0.0.1 http'])
  })

  test('compression gzips a page, and flushes an event', async () => {
    const app = express().use(compression())
    app.get('/page', (_req, res) => res.send('a'.repeat(100_000)))
    app.get('/events', (_req, res) => {
      res.type('text/event-stream').write('data: 1\n\n')
      res.flush()
    })
    const url = await shop(app)
    expect(
      gunzipSync((await request(`${url}/page`, { headers: { 'accept-encoding': 'gzip' } })).bytes).length,
    ).toBe(100_000)
    const events = await fetch(`${url}/events`)
    const reader = events.body.getReader()
    expect([
      events.headers.get('content-encoding'),
      String(Buffer.from((await reader.read()).value)),
    ]).toEqual(['gzip', 'data: 1\n\n'])
    await reader.cancel()
  })

  test('sessions and signed cookies come back, behind helmet', async () => {
    const app = express().use(
      helmet(),
      cookieParser('key'),
      session({ secret: 'key', resave: false, saveUninitialized: false }),
    )
    const url = await shop(
      app.use((req, res) => {
        req.session.visits = (req.session.visits ?? 0) + 1
        res.cookie('theme', 'dark', { signed: true }).json([req.session.visits, req.signedCookies.theme])
      }),
    )
    const { headers } = await request(url)
    const cookie = headers['set-cookie'].map((line) => line.split(';')[0]).join('; ')
    expect([headers['x-frame-options'], headers['x-powered-by']]).toEqual(['SAMEORIGIN', undefined])
    expect((await request(url, { headers: { cookie } })).text).toBe('[2,"dark"]')
  })

  test('morgan logs the address, the whole URL, the status and the length', async () => {
    const line = signal()
    const app = express().use(morgan('short', { stream: { write: line.resolve } }), (_req, res) =>
      res.status(201).send('made'),
    )
    await request(`${await shop(app)}/a?b`)
    expect(await line).toMatch(/^127\.0\.0\.1 - GET \/shop\/a\?b HTTP\/1.1 201 4 - [\d.]+ ms/)
  })

  test('multer takes an upload, and refuses one past its limit', async () => {
    const app = express().use(multer({ limits: { fileSize: 2_000_000 } }).single('file'))
    app.use((req, res) => res.json([req.body.note, req.file.size]))
    const url = await shop(app.use((error, _req, res, _next) => res.status(413).json(error.code)))
    const upload = async (size) => {
      const body = new FormData()
      body.set('note', 'héllo')
      body.set('file', new Blob([Buffer.alloc(size)]), 'a.bin')
      return (await fetch(url, { method: 'POST', body })).json()
    }
    expect([await upload(1_500_000), await upload(9_000_000)]).toEqual([
      ['héllo', 1_500_000],
      'LIMIT_FILE_SIZE',
    ])
  })
})

test('Connect mounts, serves files and has its own 404', async () => {
  const url = await shop(connect().use('/files', serveStatic(site())))
  expect((await request(`${url}/files/docs`)).headers.location).toBe('/shop/files/docs/')
  expect((await request(`${url}/files/docs/`)).text).toBe('0123456789')
  expect((await request(`${url}/other`)).text).toContain('Cannot GET /shop/other')
})

test('Koa streams, sets cookies, sends compressed bytes and handles its own errors', async () => {
  const packed = brotliCompressSync('héllo'.repeat(100))
  const app = new Koa().use((context) => {
    if (context.path === '/teapot') context.throw(418)
    context.cookies.set('a', '1').set('b', '2')
    context.set({ 'content-encoding': 'br', 'x-seen': `${context.url} ${context.ip}` })
    context.body = Readable.from([packed])
  })
  const url = await shop(app.callback())
  const { bytes, headers } = await request(`${url}/a?b`)
  expect([bytes, headers['set-cookie'].length, headers['x-seen']]).toEqual([packed, 2, '/a?b 127.0.0.1'])
  expect((await request(`${url}/teapot`)).status).toBe(418)
})

test('Fastify parses, validates, streams and runs its hooks', async () => {
  const responded = signal()
  const app = Fastify().addHook('onResponse', async (_request, reply) => responded.resolve(reply.statusCode))
  app.post(
    '/users/:id',
    { schema: { body: { type: 'object', required: ['name'] } } },
    async ({ params, body, ip }) => ({ ...params, ...body, ip }),
  )
  app.get('/stream', async () => Readable.from(['a', 'b']))
  await app.ready()
  const url = await shop(app.server)
  expect(await (await postJson(`${url}/users/7`, { name: 'é' })).json()).toEqual({
    id: '7',
    name: 'é',
    ip: '127.0.0.1',
  })
  expect([
    await responded,
    (await postJson(`${url}/users/7`, {})).status,
    (await request(`${url}/stream`)).text,
  ]).toEqual([200, 400, 'ab'])
})

test('NestJS routes, and answers with its own 404', async () => {
  class Cats {
    list() {
      return ['Tom']
    }
  }
  class Root {}
  Get()(Cats.prototype, 'list', Object.getOwnPropertyDescriptor(Cats.prototype, 'list'))
  Controller('cats')(Cats)
  Module({ controllers: [Cats] })(Root)
  const app = await (await NestFactory.create(Root, { logger: false })).init()
  const url = await shop(app.getHttpServer())
  expect(await (await fetch(`${url}/cats`)).json()).toEqual(['Tom'])
  expect(await (await postJson(`${url}/dogs`, {})).json()).toMatchObject({ statusCode: 404 })
})
