import { readdirSync, readFileSync } from 'node:fs'
import * as bridge from 'asgi-bridge'
import * as testing from 'asgi-bridge/testing'
import { expect, test } from 'vitest'
import { httpScope } from './support/apps.js'
import { capturedWarnings } from './support/warnings.js'

const app = async () => {}
const FILE = 'package.json'

/** For each public function that takes options: the name of one of them, and a call. */
const CALLS = {
  consumer: ['origins', (options) => bridge.consumer(app, options)],
  createBroadcast: ['onError', (options) => bridge.createBroadcast(options).close()],
  fromCgi: ['timeout', (options) => bridge.fromCgi({ script: FILE, ...options })],
  fromEntry: ['timeout', (options) => bridge.fromEntry(FILE, options)],
  fromFastCgi: [
    'keepAlive',
    (options) => bridge.fromFastCgi({ address: 'a.sock', script: FILE, ...options }),
  ],
  fromFetch: ['stripPrefix', (options) => bridge.fromFetch(() => new Response(), options)],
  fromNode: ['stripPrefix', (options) => bridge.fromNode((_req, res) => res.end(), options)],
  fromProxy: ['timeout', (options) => bridge.fromProxy({ target: 'http://127.0.0.1:1', ...options })],
  fromPython: ['threads', (options) => bridge.fromPython('app:app', options)],
  fromWsgi: ['threads', (options) => bridge.fromWsgi(() => [], options)],
  proxyHeaders: ['trusted', (options) => bridge.proxyHeaders(app, options)],
  route: ['methods', (options) => bridge.route('/', app, options)],
  runCgi: ['rootPath', (options) => expect(bridge.runCgi(app, options)).rejects.toThrow('REQUEST_METHOD')],
  sendFile: ['maxAge', (options) => bridge.sendFile(httpScope('/'), app, FILE, options)],
  serve: ['maxBodyBytes', async (options) => (await bridge.serve(app, { port: 0, ...options })).close()],
  staticFiles: ['followSymlinks', (options) => bridge.staticFiles('.', options)],
  testClient: ['rootPath', async (options) => (await testing.testClient(app, options)).close()],
  toFetch: ['rootPath', (options) => bridge.toFetch(app, options)],
  toFetchModule: ['rootPath', (options) => bridge.toFetchModule(app, options)],
  toNode: ['rootPath', (options) => bridge.toNode(app, options)],
  toWsgi: ['rootPath', (options) => bridge.toWsgi(app, options)],
}

test('the list has every public function whose signature has options', () => {
  const source = readdirSync('src', { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(`src/${file}`, 'utf8'))
    .join('\n')
  const signatures = source.matchAll(/^export (?:async )?function (\w+)((?:.*[(,]\n)*.*)/gm)
  const names = [...signatures].filter(
    ([, name, rest]) => (name in bridge || name in testing) && /Options\b/.test(rest),
  )
  expect([...new Set(names.map(([, name]) => name))].sort()).toEqual(Object.keys(CALLS))
})

test.each(Object.keys(CALLS))(
  '%s warns of an option that it does not know, and names the nearest',
  async (name) => {
    const [option, call] = CALLS[name]
    const typed = option.slice(0, -1)
    const warnings = capturedWarnings()
    await call({ [typed]: 1 })
    expect(warnings).toEqual([
      `${name}() has no option "${typed}", and ignores it. Did you mean "${option}"?`,
    ])
  },
)
