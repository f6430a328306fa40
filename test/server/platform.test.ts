import { once } from 'node:events'
import { ServerResponse } from 'node:http'
import { finished } from 'node:stream/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { httpApp, readBody, reply, signal } from '../support/apps.js'
import { rawConnection } from '../support/clients.js'
import { served } from '../support/servers.js'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'
const POST = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nbody'

describe.each([
  ['with no body', GET],
  ['with a small body', POST],
])("the platform's req, %s", (_name, text) => {
  test('tells a listener of its end and its close', async () => {
    const heard = signal()
    const { port } = await served(
      httpApp(async ({ platform: { req } }, receive, send) => {
        heard.resolve(Promise.all([once(req, 'end'), once(req, 'close')]).then(() => req.aborted))
        await reply(send, await readBody(receive))
      }),
    )
    await rawConnection(port, text)
    expect(await heard).toBe(false)
  })

  test('is live after the last receive, so that destroying it cuts the connection', async () => {
    const seen = signal()
    const { port } = await served(
      httpApp(async ({ platform: { req } }, receive, send) => {
        await readBody(receive)
        seen.resolve([req.destroyed, req.readable])
        req.destroy()
        await reply(send, 'unsent')
      }),
    )
    expect(await (await rawConnection(port, text)).closed).toBe('')
    expect(await seen).toEqual([false, true])
  })

  test.each([
    ['just after the response', (_res, sent, listen) => sent.then(listen)],
    ['at the finish of res', (res, _sent, listen) => res.on('finish', listen)],
  ])('tells of its close to a listener that comes %s', async (_when, moment) => {
    const closed = signal()
    const { port } = await served(
      httpApp(async ({ platform: { req, res } }, receive, send) => {
        await readBody(receive)
        moment(res, reply(send), () => req.on('close', () => closed.resolve(req.aborted)))
        await closed
      }),
    )
    await rawConnection(port, text)
    expect(await closed).toBe(false)
  })

  test('ends cleanly with no listener, and its connection takes more requests', async () => {
    const requests = []
    const { port, errors } = await served(
      httpApp(async ({ platform: { req } }, receive, send) => {
        const body = await readBody(receive)
        requests.push([req, req.signal?.aborted ?? false])
        await reply(send, `${requests.length}: ${body.length} bytes`)
      }),
    )
    const client = await rawConnection(port, text + text)
    await client.until(/2: \d bytes/)
    client.write(POST)
    await client.until('3: 4 bytes')
    for (const [req, abortedEarly] of requests) {
      await finished(req)
      expect([abortedEarly, req.aborted, req.complete, req.readableEnded]).toEqual([false, false, true, true])
    }
    expect(errors).toEqual([])
  })
})

test('a small upload that comes in pieces is whole, and one that is answered halfway is dropped', async () => {
  let began = signal()
  const { port } = await served(
    httpApp(async ({ path }, receive, send) => {
      const { body } = await receive()
      began.resolve()
      await reply(send, path === '/half' ? `<${body}>` : `<${body}${Buffer.from(await readBody(receive))}>`)
    }),
  )
  const client = await rawConnection(port, POST.replace('/', '/half').slice(0, -2))
  await client.until('<bo>')
  began = signal()
  client.write(`dy${POST.slice(0, -2)}`)
  await began
  client.write('dy')
  expect(await client.until('<body>')).toMatch(/<bo>HTTP\/1.1 200 OK/)
})

test('an agent that wraps the end of every response gets the body there', async () => {
  const end = vi.spyOn(ServerResponse.prototype, 'end')
  onTestFinished(() => end.mockRestore())
  const { port } = await served(httpApp((_scope, _receive, send) => reply(send, 'whole')))
  await (await rawConnection(port, GET)).until('whole')
  expect(end.mock.calls).toEqual([['whole']])
})
