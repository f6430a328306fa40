/** Programs as people have them. Each listens on PORT, answers `/hello` with text and says `up` once it listens. */

export const PACKAGES = [
  'express',
  'koa',
  'fastify',
  'hono',
  'ws',
  'socket.io',
  'express-ws',
  'http-proxy-middleware',
  'reflect-metadata',
  'tsx',
  '@hapi',
  '@hono',
  '@nestjs',
]

export const EXPRESS = "require('express')().get('/hello', (req, res) => res.send('hello'))"
export const ECHO =
  "new (require('ws').WebSocketServer)({ server }).on('connection', (ws) => ws.on('message', (data) => ws.send(String(data))))"
export const NEST = `
  require('reflect-metadata')
  const { Controller, Get, Module } = require('@nestjs/common')
  const { NestFactory } = require('@nestjs/core')
  class Hello { hello() { return 'hello' } }
  Get('hello')(Hello.prototype, 'hello', Object.getOwnPropertyDescriptor(Hello.prototype, 'hello'))
  Controller()(Hello)
  class Root {}
  Module({ controllers: [Hello] })(Root)
  const create = () => NestFactory.create(Root, { logger: false })`

const UP = "() => console.log('up')"
const PORT = "process.env.PORT, '127.0.0.1'"
const HELLO = "(req, res) => res.end('hello')"
const plain = (listen) => `const server = require('http').createServer(${HELLO}); server.listen(${listen})`

export const PROGRAMS = [
  ['ends in app.listen', 'server.js', `${EXPRESS}.listen(${PORT}, ${UP})`],
  [
    'has no extension and a #! line',
    'bin/www',
    `#!/usr/bin/env node
    const server = require('http').createServer(${EXPRESS})
    server.listen(${PORT})
    server.on('listening', () => server.address().port > 0 && console.log('up'))`,
  ],
  [
    'listens only as the main module',
    'server.js',
    `function start() { ${EXPRESS}.listen(${PORT}, ${UP}) }
    module.exports = start
    if (require.main === module) start()`,
  ],
  [
    'listens late, and exports its settings',
    'server.js',
    `exports.settings = {}; setTimeout(() => ${EXPRESS}.listen(${PORT}, ${UP}), 50)`,
  ],
  [
    'is an ES module that awaits its listen',
    'server.mjs',
    `import Fastify from 'fastify'
    const app = Fastify().get('/hello', async () => 'hello').addHook('onListen', async () => console.log('up'))
    await app.listen({ port: Number(process.env.PORT) })`,
  ],
  [
    'is an ES module that compares itself with argv',
    'server.mjs',
    `import { createServer } from 'node:http'
    import { pathToFileURL } from 'node:url'
    export const version = 1
    if (import.meta.url === pathToFileURL(process.argv[1]).href) createServer(${HELLO}).listen(${PORT}, ${UP})`,
  ],
  [
    "calls @hono/node-server's serve",
    'server.mjs',
    `import { serve } from '@hono/node-server'
    import { Hono } from 'hono'
    serve({ fetch: new Hono().get('/hello', (c) => c.text('hello')).fetch, port: Number(process.env.PORT), hostname: '127.0.0.1' }, ${UP})`,
  ],
  [
    "is Nest's compiled main",
    'main.js',
    `Object.defineProperty(exports, "__esModule", { value: true }); ${NEST}
    async function bootstrap() { await (await create()).listen(${PORT}); console.log('up') }
    bootstrap()`,
  ],
  [
    'starts hapi',
    'server.js',
    `const server = require('@hapi/hapi').server({ port: process.env.PORT, host: '127.0.0.1' })
    server.route({ method: 'GET', path: '/hello', handler: () => 'hello' })
    server.start().then(${UP})`,
  ],
  [
    'starts Koa',
    'server.js',
    `new (require('koa'))().use((ctx) => { ctx.body = 'hello' }).listen(${PORT}, ${UP})`,
  ],
  ['gives listen an object', 'server.js', plain(`{ port: +process.env.PORT, host: '127.0.0.1' }, ${UP}`)],
  ['gives listen a backlog', 'server.js', plain(`${PORT}, 10, ${UP}`)],
  [
    'tries its port with a net server first',
    'server.js',
    `const probe = require('net').createServer().listen(0, '127.0.0.1', () => probe.close(() => { ${plain(`${PORT}, ${UP}`)} }))`,
  ],
  [
    'tries its port with an HTTP server first',
    'server.js',
    `const probe = require('http').createServer().listen(${PORT}, () => probe.close(() => { ${plain(`${PORT}, ${UP}`)} }))`,
  ],
  [
    'tries another port with an HTTP server first',
    'server.js',
    `const probe = require('http').createServer().listen(0, '127.0.0.1', () => probe.close(() => { ${plain(`${PORT}, ${UP}`)} }))`,
  ],
  [
    'closes its server and listens again',
    'server.js',
    plain(`${PORT}, () => server.close(() => setTimeout(() => server.listen(${PORT}, ${UP}), 20))`),
  ],
  [
    'survives an exception by its own handler',
    'server.js',
    `process.on('uncaughtException', () => { ${plain(`${PORT}, ${UP}`)} }); setTimeout(() => { throw new Error('caught') })`,
  ],
]

export const TYPESCRIPT = `
  import { createServer } from 'node:http'
  enum Word { Hello = 'hello' }
  createServer((_req, res): void => void res.end(Word.Hello)).listen(Number(process.env.PORT), '127.0.0.1', ${UP})`

/** A module that serves `routes`, an expression, and prints where. It shuts down on SIGTERM. */
export const hostOf = (routes, options = '{}') => `
  import { consumer, fromEntry, mount, prefixRedirects, router, serve, websocket } from 'asgi-bridge'
  const server = await serve(router(${routes}), { port: 0, ...${options} })
  process.once('SIGTERM', () => server.close().then(() => console.log('host closed')))
  console.log('Listening on', server.url, '')`
