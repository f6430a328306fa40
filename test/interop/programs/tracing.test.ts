import { describe, expect, test } from 'vitest'
import { request } from '../../support/clients.js'
import { announced, COMMAND, LIBRARY, node, posting, project } from './ways.js'

const FILES = {
  // Prints each span as it ends.
  'tracing.cjs': `
    const { registerInstrumentations } = require('@opentelemetry/instrumentation')
    const { ExpressInstrumentation } = require('@opentelemetry/instrumentation-express')
    const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http')
    const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node')
    const onEnd = (span) => console.log('span', JSON.stringify({
      ...span.spanContext(),
      name: span.name,
      parent: span.parentSpanContext?.spanId,
      route: span.attributes['http.route'],
      path: span.attributes['url.path'] ?? span.attributes['http.target'],
      status: span.attributes['http.response.status_code'] ?? span.attributes['http.status_code'],
    }))
    new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd }] }).register()
    registerInstrumentations({ instrumentations: [new HttpInstrumentation(), new ExpressInstrumentation()] })`,
  'app.cjs': `
    const express = require('express')
    const tracer = require('@opentelemetry/api').trace.getTracer('app')
    const mark = (name) => tracer.startSpan(name).end()
    const answer = async (req, res) => {
      mark('in the handler')
      res.on('finish', () => mark('on finish')).on('close', () => mark('on close'))
      await new Promise((resolve) => req.on('end', () => resolve(mark('on end'))).resume())
      mark('after the body')
      res.send('ok')
    }
    module.exports = express()
      .use(function logger(req, res, next) { next() })
      .get('/', answer)
      .get('/a', answer)
      .all('/u/:id', answer)
      .use('/r', express.Router().get('/:name', answer))`,
  'server.cjs': "require('./app.cjs').listen(0, '127.0.0.1')",
  'express.cjs': `
    const server = require('express')().use(process.argv[2], require('./app.cjs'))
      .listen(0, '127.0.0.1', () => console.log('Listening on http://127.0.0.1:' + server.address().port))`,
}
const PATHS = [['/a'], ['/u/7'], ['/u/8', posting({ a: 1 })], ['/r/b'], ['/']]

const mounted = (prefix, inner) => `
  import { createRequire } from 'node:module'
  import { fromEntry, fromNode, mount, router, serve, validate } from '${LIBRARY}'
  const require = createRequire(import.meta.url)
  const app = router([mount('${prefix}', ${inner})])`
const SERVE = "console.log('Listening on', (await serve(app, { port: 0 })).url)"

/** The outer Express app has layers, and so spans, of its own. Their children count as those of the request's span. */
const isMount = ({ name }) => /^middleware - (?:query|expressInit|mounted_app)$/.test(name)

/** For each request, its spans with the names of their parents. */
async function traces(files, args, base) {
  const program = await announced(
    node(project({ ...FILES, ...files }), ['--require', './tracing.cjs', ...args]),
  )
  const found = []
  for (const [index, [path, options]] of PATHS.entries()) {
    const traceId = String(index + 1).repeat(32)
    const headers = { ...options?.headers, traceparent: `00-${traceId}-${'f'.repeat(16)}-01` }
    program.output = ''
    expect((await request(program.url + base + path, { ...options, headers })).text).toBe('ok')
    for (const last of ['"on close"', '"request handler', '"parent":"f{16}"'])
      await program.until(new RegExp(`${last}.*\\n`))
    const spans = [...program.output.matchAll(/^span (.*)\n/gm)].map(([, span]) => JSON.parse(span))
    const nameOf = (id) => {
      const span = spans.find(({ spanId }) => spanId === id)
      return span && isMount(span) ? nameOf(span.parent) : span?.name
    }
    const described = spans
      .filter((span) => !isMount(span))
      .map(({ name, route, path, status, parent, traceId }) => ({
        name,
        route,
        path,
        status,
        traceId,
        parent: nameOf(parent),
      }))
    found.push(described.sort((a, b) => a.name.localeCompare(b.name)))
  }
  await program.stop()
  return found
}

const routesOf = (found) => found.map((spans) => spans.find(({ status }) => status).route)

describe.each([
  ['/x', '/x'],
  ['/t/:tenant', '/t/acme'],
])("OpenTelemetry gives the routes and parents of Express's own mount at %s", (prefix, base) => {
  let expected: Awaited<ReturnType<typeof traces>>
  const compare = async (files, args) => {
    expected ??= await traces({}, ['express.cjs', prefix], base)
    expect(routesOf(expected).slice(0, 2)).toEqual([`${prefix}/a`, `${prefix}/u/:id`])
    expect(await traces(files, args, base)).toEqual(expected)
  }

  test.each([
    "fromNode(require('./app.cjs'))",
    "validate(fromNode(require('./app.cjs')))",
    "fromEntry('server.cjs')",
    "validate(fromEntry('server.cjs'))",
  ])('for %s', (inner) => compare({ 'host.mjs': `${mounted(prefix, inner)}\n${SERVE}` }, ['host.mjs']))

  test('by the command', () =>
    compare({ 'host.mjs': `${mounted(prefix, "fromEntry('server.cjs')")}\nexport default app` }, [
      COMMAND,
      'host.mjs',
      '--port',
      '0',
    ]))
})

test.each([
  ['a program', ['server.cjs']],
  ['an exported app', ['app.cjs']],
  ['a program in a worker', ['server.cjs', '--workers', '1']],
])('by the command, %s has the spans that it has under Node', async (_name, args) => {
  const plain = {
    'plain.cjs': `const server = require('./app.cjs')
      .listen(0, '127.0.0.1', () => console.log('Listening on http://127.0.0.1:' + server.address().port))`,
  }
  const expected = await traces(plain, ['plain.cjs'], '')
  expect(routesOf(expected).slice(0, 2)).toEqual(['/a', '/u/:id'])
  expect(await traces({}, [COMMAND, ...args, '--port', '0'], '')).toEqual(expected)
})
