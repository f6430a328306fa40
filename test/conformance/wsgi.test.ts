import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fromWsgi, mount, router, serve, toWsgi, validate } from 'asgi-bridge'
import { expect } from 'vitest'
import { conformanceApp } from './app.js'
import { conformance } from './suite.js'

const quiet = { onError() {}, shutdownTimeout: 200 }
const start = (app) => serve(app, { port: 0, ...quiet })
const roundTrip = () => validate(fromWsgi(toWsgi(conformanceApp(), quiet)))

function openUpload(fetch, id, signal) {
  const { readable, writable } = new TransformStream()
  const writer = writable.getWriter()
  const response = fetch(`/upload/${id}`, { method: 'POST', body: readable, duplex: 'half', signal })
  return { writer, response }
}

// That something does not happen has no event to wait for, so these three wait a while.
const differs = {
  async 'an upload reaches the app before it ends'({ fetch, note }) {
    const id = randomUUID()
    const { writer, response } = openUpload(fetch, id)
    await writer.write(new Uint8Array(5))
    await sleep(100)
    expect(await note(id)).toBeNull()
    await writer.write(new Uint8Array(7))
    await writer.close()
    expect(await (await response).json()).toBe(12)
  },

  async 'a client that leaves during its upload is noticed, and gives no short body'({ fetch, note }) {
    const id = randomUUID()
    const leaving = new AbortController()
    const { writer, response } = openUpload(fetch, id, leaving.signal)
    await writer.write(new Uint8Array(5))
    leaving.abort()
    await expect(response).rejects.toThrow()
    await sleep(100)
    expect(await note(id)).toBeNull()
  },

  async 'the head of a silent event stream arrives at once'({ fetch }) {
    const response = fetch(`/events/${randomUUID()}`, { signal: AbortSignal.timeout(300) })
    await expect(response).rejects.toMatchObject({ name: 'TimeoutError' })
  },
}

conformance('fromWsgi(toWsgi(app))', () => start(roundTrip()), { differs })
conformance(
  'fromWsgi(toWsgi(app)) under a mount',
  async () => {
    const server = await start(router([mount('/below', roundTrip())]))
    return { ...server, url: `${server.url}/below` }
  },
  { differs },
)
conformance(
  'fromWsgi(module) of toWsgi(module)',
  async () => {
    const folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
    process.env.WSGI_NOTES = folder
    const module = new URL('./wsgi-callable.ts', import.meta.url)
    const server = await start(validate(fromWsgi(module, { threads: 2 })))
    return { url: server.url, close: () => server.close().then(() => rmSync(folder, { recursive: true })) }
  },
  { differs },
)
