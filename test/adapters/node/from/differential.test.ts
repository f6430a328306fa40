import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { signal } from '../../../support/apps.js'
import { rawConnection } from '../../../support/clients.js'
import { listening, served } from '../../../support/servers.js'
import { fromNode, validate } from './paths.js'

const name = fc.constantFrom(
  'X-One',
  'x-one',
  'X-Two',
  'Set-Cookie',
  'Content-Type',
  'Cookie',
  'Date',
  'bad name',
)
const text = fc.constantFrom('a', 'b, c', '', 'café', 7, 'line\r\nbreak', '€')
const value = fc.oneof(text, fc.array(text, { maxLength: 3 }))
const fields = fc.array(fc.tuple(name, value), { maxLength: 3 })
const headerForms = fc.oneof(
  fields.map(Object.fromEntries),
  fields.map((pairs) => pairs.flat()),
)
// A `writeHead(204)` that throws on a header leaves Node's own response broken, so the two are kept apart.
const statusWithBody = fc.constantFrom(200, 201, 404, 599, 777)
const status = fc.oneof(statusWithBody, fc.constantFrom(204, 304))
const chunk = fc.constantFrom(
  ['héllo'],
  [''],
  ['ff00', 'hex'],
  ['é', 'latin1'],
  [[0, 13, 10, 255]],
  [[]],
  [100_000],
  [null],
)
const filled = chunk.filter(([data]) => data?.length !== 0)
const call = (method, ...args) => fc.tuple(fc.constant(method), ...args)

const step = fc.oneof(
  call('setHeader', name, value),
  call('appendHeader', name, value),
  call('removeHeader', fc.oneof(name, fc.constant('Content-Length'))),
  call('status', status),
  call('reason', fc.constantFrom('Fine Thanks', 'Très bien')),
  call('writeHead', fc.oneof(status, fc.constant(99))),
  call('writeHead', statusWithBody, headerForms),
  call('writeHead', statusWithBody, fc.constantFrom('Custom', ''), headerForms),
  call('flushHeaders'),
  call('addTrailers', fields),
  // Node 22 and 24 count corked bytes apart, and report room behind a full buffer. So the buffer is empty first.
  call('corked', fc.constant(['first']), filled),
  call('end', fc.option(chunk, { nil: undefined })),
  call('readBody', fc.constantFrom('data', 'iterate', 'readable')),
  { arbitrary: call('write', chunk), weight: 4 },
  { arbitrary: call('settle'), weight: 2 },
)

const exchange = fc.record({
  method: fc.constantFrom('GET', 'HEAD', 'POST', 'PUT'),
  upload: fc.constantFrom(0, 10, 200_000),
  chunked: fc.boolean(),
  steps: fc.array(step, { maxLength: 9, size: 'max' }),
})

function toArguments([data, encoding]) {
  if (typeof data === 'number') return [Buffer.alloc(data, 'x')]
  return Array.isArray(data) ? [Uint8Array.from(data)] : [data, encoding].slice(0, encoding ? 2 : 1)
}

const READERS = {
  data: (req, take) => once(req.on('data', take), 'end'),
  async iterate(req, take) {
    for await (const piece of req) take(piece)
  },
  readable(req, take) {
    req.on('readable', () => {
      for (let piece = req.read(); piece !== null; piece = req.read()) take(piece)
    })
    return once(req, 'end')
  },
}

/** Runs the steps on a `req` and `res`, and writes down all that they return, throw and emit. */
async function perform(steps, req, res) {
  const trace = { calls: [], events: [], errors: [], callbacks: [], request: [], read: 0 }
  const closed = new Promise((resolve) => res.on('close', resolve))
  for (const event of ['prefinish', 'finish', 'close']) res.on(event, () => trace.events.push(event))
  res.on('error', (error) => trace.errors.push(error.code))
  for (const event of ['aborted', 'error']) req.on(event, () => trace.request.push(event))
  const pending = []
  const noted = (index) => {
    const called = signal()
    pending.push(called)
    return (error) => called.resolve(trace.callbacks.push([index, error?.code]))
  }
  const write = (data, index) => {
    const callback = noted(index)
    try {
      return res.write(...toArguments(data), callback)
    } catch (error) {
      pending.pop()
      throw error
    }
  }
  const actions = {
    status: (_index, code) => Object.assign(res, { statusCode: code }),
    reason: (_index, phrase) => Object.assign(res, { statusMessage: phrase }),
    write: (index, data) => write(data, index),
    async corked(index, first, second) {
      await actions.settle()
      res.cork()
      try {
        return [write(first, index), write(second, index)]
      } finally {
        res.uncork()
        await actions.settle()
      }
    },
    end: (_index, data) => res.end(...(data ? toArguments(data) : [])),
    async readBody(_index, how) {
      if (req.readableEnded || res.writableEnded) return actions.settle()
      await READERS[how](req, (piece) => {
        trace.read += piece.length
      })
      await actions.settle()
    },
    // Waits until nothing is in flight, since how far a write has got at a given moment is the network's business.
    async settle() {
      await (res.writableEnded ? closed : Promise.all(pending))
      await nextTurn()
    },
  }
  for (const [index, [method, ...args]] of [...steps, ['end']].entries()) {
    let result
    try {
      result = actions[method] ? actions[method](index, ...args) : res[method](...structuredClone(args))
      if (result instanceof Promise) result = await result
    } catch (error) {
      result = error.code
    }
    const { headersSent, writableEnded, statusCode, statusMessage, destroyed } = res
    const state = {
      headersSent,
      writableEnded,
      statusCode,
      statusMessage,
      destroyed,
      headers: res.getHeaders(),
    }
    trace.calls.push([method, result === res ? 'res' : result, structuredClone(state)])
  }
  await closed
  await Promise.all(pending)
  trace.callbacks.sort()
  return { ...trace, finished: res.writableFinished, url: req.url, joined: req.headers['x-repeat'] }
}

function requestText({ method, upload, chunked }) {
  const head = `${method} /a//b?c HTTP/1.1\r\nHost: a\r\nTE: trailers\r\nX-Repeat: 1\r\nx-repeat: 2\r\n`
  const body = 'u'.repeat(upload)
  if (method[0] !== 'P') return `${head}\r\n`
  if (!chunked) return `${head}Content-Length: ${upload}\r\n\r\n${body}`
  return `${head}Transfer-Encoding: chunked\r\n\r\n${body && `${upload.toString(16)}\r\n${body}\r\n`}0\r\n\r\n`
}

/** The lines of the head, the body and what follows it. Where one chunk ends and the next begins means nothing. */
function readResponse(wire) {
  const [head] = wire.split('\r\n\r\n', 1)
  let rest = wire.slice(head.length + 4)
  let body = ''
  if (head.includes('Transfer-Encoding: chunked')) {
    for (let size = Number.parseInt(rest, 16); size > 0; size = Number.parseInt(rest, 16)) {
      const from = rest.indexOf('\n') + 1
      body += rest.slice(from, from + size)
      rest = rest.slice(from + size + 2)
    }
  }
  return {
    lines: head.split('\r\n').filter((line) => !/^(?:Connection|Keep-Alive): /.test(line)),
    body,
    rest,
  }
}

test("generated calls on req and res give what they give on Node's own server", async () => {
  let current
  const handler = (req, res) => {
    if (req.url === '/next') res.end('the connection is still good')
    else perform(current.steps, req, res).then(current.trace.resolve)
  }
  const native = await listening(handler)
  const bridge = await served(validate(fromNode(handler)))

  async function observe(port, generated) {
    current = { steps: generated.steps, trace: signal() }
    const connection = await rawConnection(port, requestText(generated))
    const app = await current.trace
    connection.write('GET /next HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n')
    const wire = (await connection.closed).replace(/\w{3}, \d+ \w+ \d+ [\d:]+ GMT/g, 'now')
    return { ...readResponse(wire.replace('Connection: close\r\n', '')), app }
  }

  await fc.assert(
    fc.asyncProperty(exchange, async (generated) => {
      const expected = await observe(native.port, generated)
      expect(await observe(bridge.port, generated)).toEqual(expected)
    }),
    {
      seed: Number(process.env.SEED ?? 20261221),
      numRuns: Number(process.env.RUNS ?? 600),
      timeout: 20_000,
    },
  )
  expect(bridge.errors).toEqual([])
}, 120_000)
