// What docs/fetch.md says of each host's scope and limits, read from its tables.
import { connect } from 'node:http2'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { openSocket, request } from '../../support/clients.js'
import { docsTable, startRuntime } from './runtimes.js'

const RUNTIMES = ['bun', 'deno', 'workerd']
const UNITS = { KiB: 2 ** 10, MiB: 2 ** 20 }

/** The cell of a runtime, whose columns are the last of each table. */
const cell = (heading, row, name) =>
  docsTable(heading)
    .find(([first]) => first === row)
    .at(RUNTIMES.indexOf(name) - RUNTIMES.length)

function limit(row, name) {
  const [, count, unit, status] = /(\d+) ?(\w+)?, then (\d+)?/.exec(cell('Limits', row, name)) ?? []
  return { amount: count * (UNITS[unit] ?? 1), status: Number(status) }
}

describe.for(RUNTIMES)('on %s', (name) => {
  let host
  beforeAll(async () => {
    host = await startRuntime(name, 'unlimited.ts')
  })
  afterAll(() => host?.close())
  const statusWith = async (headers) => (await request(`${host.url}/body?kind=text`, { headers })).status

  test('the platform has the documented name and keys', async () => {
    const { keys, platform } = await (await fetch(`${host.url}/scope`)).json()
    const inDocs = (row) => cell('What differs by host', row, name).match(/\w+/g)
    expect([platform, ...keys]).toEqual([
      ...inDocs('`scope.platform.name`'),
      'name',
      ...inDocs('other keys of `scope.platform`'),
    ])
  })

  test('the scope has the HTTP version, where the runtime shows it', async () => {
    expect((await (await fetch(`${host.url}/scope`)).json()).http_version).toBe('1.1')
    if (name === 'workerd') {
      expect((await (await fetch(`${host.url}/scope?HTTP/2`)).json()).http_version).toBe('2')
      return
    }
    const session = connect(host.url)
    onTestFinished(() => session.destroy())
    const answer = JSON.parse((await session.request({ ':path': '/scope' }).toArray()).join(''))
    expect(answer.http_version).toBe(
      /`(.*?)`/.exec(cell('What differs by host', '`scope.http_version`', name))[1],
    )
  })

  test('a head is served up to the documented size', async () => {
    const { amount, status } = limit("size of a request's head", name)
    const sized = (share) => statusWith({ a: 'x'.repeat(amount * share) })
    expect([await sized(0.95), await sized(1.05)]).toEqual([200, status])
  })

  test('a head is served up to the documented number of headers', async () => {
    const { amount, status } = limit('number of request headers', name)
    // The client adds Host and Connection.
    const counted = (count) =>
      statusWith(Object.fromEntries(Array.from({ length: count - 2 }, (_, i) => [`h${i}`, '1'])))
    expect([await counted(amount || 1500), await counted((amount || 1500) + 1)]).toEqual([200, status || 200])
  })

  test('with no limit of ours, a websocket message is delivered up to the documented size', async () => {
    const { amount, status } = limit('size of a websocket message', name)
    const { ws, next, closed } = await openSocket(`${host.url.replace('http', 'ws')}/ws`)
    const allowed = (amount || 65 * UNITS.MiB) - 1024
    ws.send(Buffer.alloc(allowed))
    expect(await next()).toBe(String(allowed))
    if (!amount) return
    ws.send(Buffer.alloc(amount + 1024))
    expect((await closed).code).toBe(status || 1006)
  })
})
