// One table of handlers runs on each runtime bare, and through the bridge: alone, behind middleware and under a mount.
import { randomUUID } from 'node:crypto'
import { Readable } from 'node:stream'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { rawConnection, request } from '../../support/clients.js'
import { CASES, observe, startUpstream } from './exchanges.js'
import { docsTable, startRuntime } from './runtimes.js'

const RUNTIMES = { Bun: ['1.1', '2'], Deno: ['1.1', '2'], workerd: ['1.1'] }

/**
 * Recognises each row of the table in docs/fetch.md. It is asked about one `field` of the answer to one case, with both
 * whole answers. A difference that no row claims fails the suite, and so does a row that is never seen.
 */
const DIFFERENCES = {
  'the length of a stream, a fetched body or an empty one'({ runtime, field, upstream, kind, bare, ours }) {
    if (field !== 'content-length' || (bare[field] && ours[field])) return false
    if (runtime === 'Bun') return !bare[field] || upstream
    const empty = (bare[field] ?? ours[field]) === '0' && !ours.body
    return runtime === 'Deno' ? empty : kind === 'wrapped' && (empty || upstream)
  },
  'bytes without a type, behind middleware': ({ name, field, kind }) =>
    kind === 'wrapped' && /: (bytes|named bytes|buffer|blob)$/.test(name) && field === 'content-type',
  'an upload that the handler forwards, behind middleware': ({ name, kind, ours }) =>
    kind === 'wrapped' && name === 'a forwarded upload' && ours.body === 'transfer-encoding: chunked',
  'a copy of a request, under a mount': ({ name, kind, ours }) =>
    kind === 'mounted' && name === 'copies of a request' && ours.status === 200,
  'a TRACE': ({ name, ours }) => name === 'request: a TRACE' && ours.status === 501,
  'a status below 400 for a websocket handshake': ({ name, bare, ours }) =>
    name === 'a handshake' && bare.status === 200 && ours.status === 404,
  'a body that its `Content-Encoding` does not describe': ({ content, bare, ours }) =>
    content && bare.body !== content.toString('latin1') && ours.body === content.toString('latin1'),
  'HEAD over HTTP/2, or a wrong `Content-Length` there': ({ name, version, bare, ours }) =>
    /^HEAD|^a wrong length/.test(name) && version === '2' && bare.status === 'broken' && ours.status < 500,
  'a copy of a request that has been read': ({ name, ours }) =>
    name === 'read: copy after a read' && ours.body === '"TypeError"',
}

const documented = docsTable('Differences from the bare runtime')

test('the docs list exactly the differences that the suite knows', () => {
  expect(documented.map(([first]) => first)).toEqual(Object.keys(DIFFERENCES))
})

describe.for(Object.keys(RUNTIMES))('on %s', (runtime) => {
  let upstream
  const hosts = {}
  beforeAll(async () => {
    upstream = await startUpstream()
    for (const name of ['bare', 'bridged', 'wrapped', 'mounted'])
      hosts[name] = await startRuntime(runtime.toLowerCase(), `${name}.ts`)
  })
  afterAll(() => Promise.all([upstream, ...Object.values(hosts)].map((each) => each?.close())))

  test('a handler and its client see what they see without the bridge, but for the listed differences', async () => {
    const listed = documented
      .filter(([, where]) => where === 'all' || where.includes(runtime))
      .map(([first]) => first)
    const [seen, unlisted] = [new Set(), []]
    for (const [name, asked] of Object.entries(CASES)) {
      for (const version of asked.version ? [asked.version] : RUNTIMES[runtime]) {
        const [bare, ...bridged] = await Promise.all(
          Object.entries(hosts).map(([kind, { url }]) =>
            observe(
              url,
              version,
              kind === 'mounted' ? { ...asked, path: `/below${asked.path}` } : asked,
              upstream.url,
            ),
          ),
        )
        for (const [place, ours] of bridged.entries()) {
          const kind = Object.keys(hosts)[place + 1]
          if (asked.content && ours.body !== asked.content.toString('latin1'))
            unlisted.push(`${name}: unreadable`)
          for (const field of Object.keys({ ...bare, ...ours })) {
            const [theirs, own] = [bare[field], ours[field]].map((value) => JSON.stringify(value))
            if (theirs === own) continue
            const row = listed.find((first) =>
              DIFFERENCES[first]({ ...asked, runtime, name, version, kind, field, bare, ours }),
            )
            if (row) seen.add(row)
            else unlisted.push(`${name}, HTTP/${version}, ${kind}: ${field} is ${own}, not ${theirs}`)
          }
        }
      }
    }
    expect(unlisted.slice(0, 20)).toEqual([])
    expect(listed.filter((row) => !seen.has(row))).toEqual([])
  })

  test.for(['bridged', 'wrapped'])(
    '%s, a body that has arrived can be read after its client has left',
    async (name) => {
      const { url } = hosts[name]
      const lateRead = async (length) => {
        const id = randomUUID()
        const { socket } = await rawConnection(Number(new URL(url).port))
        socket.end(`POST /late?id=${id} HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\nhello`)
        const note = async () => (await fetch(`${url}/note?id=${id}`)).json()
        await expect.poll(note).not.toBe(null)
        return note()
      }
      expect(await Promise.all([lateRead(5), lateRead(6)])).toEqual(['hello', 'broken'])
    },
  )

  test('a stream is held back by a client that stalls, cancelled when it leaves, and broken off when it fails', async () => {
    const [{ url }, id] = [hosts.bridged, randomUUID()]
    const note = async () => (await fetch(`${url}/note?id=${id}`)).json()
    const { socket } = await rawConnection(Number(new URL(url).port))
    socket.pause().write(`GET /endless?id=${id} HTTP/1.1\r\nHost: a\r\n\r\n`)
    let pulls
    const hasStalled = async () => {
      const before = pulls
      pulls = (await note())?.pulls
      return pulls > 0 && pulls === before
    }
    await expect.poll(hasStalled, { interval: 200 }).toBe(true)
    expect(pulls).toBeLessThan(512)
    socket.destroy()
    await expect.poll(note).toMatchObject({ cancelled: true })
    await expect(request(`${url}/endless?fail`)).rejects.toThrow()
    expect(await note()).toMatchObject({ cancelled: true })
  })

  test('an upload of 129 MiB is streamed', async () => {
    const [piece, size] = [Buffer.alloc(2 ** 20), 129 * 2 ** 20]
    const body = Readable.from(Array(129).fill(piece))
    const init = { method: 'POST', body, duplex: 'half', headers: { 'content-length': size } }
    expect(await (await fetch(`${hosts.bridged.url}/count`, init)).text()).toBe(String(size))
  })
})
