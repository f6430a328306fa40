import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { request } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fromCgi, mount, router, serve, validate } from 'asgi-bridge'
import { build } from 'esbuild'
import { expect } from 'vitest'
import { conformance } from './suite.js'

/** Five bytes of an upload: of twelve, or in chunks. */
function beginUpload(url, chunked) {
  const id = randomUUID()
  const upload = request(`${url}/upload/${id}`, {
    method: 'POST',
    headers: chunked ? {} : { 'content-length': 12 },
  })
  const sent = new Promise((resolve) => upload.on('error', () => {}).write('12345', resolve))
  return { id, upload, sent }
}

// A chunked body is measured before the program starts.
const differs = {
  async 'an upload reaches the app before it ends'({ url, note }) {
    const [chunked, sized] = [beginUpload(url, true), beginUpload(url, false)]
    await expect.poll(() => note(sized.id)).toBe(5)
    expect(await note(chunked.id)).toBe(null)
    for (const { id, upload } of [chunked, sized]) {
      upload.end('6789012')
      await expect.poll(() => note(id)).toBe(12)
    }
  },

  async 'a client that leaves during its upload is noticed, and gives no short body'({ url, note }) {
    const [chunked, sized] = [beginUpload(url, true), beginUpload(url, false)]
    await chunked.sent
    await expect.poll(() => note(sized.id)).toBe(5)
    for (const { upload } of [chunked, sized]) upload.destroy()
    await expect.poll(() => note(sized.id)).toBe('left')
    expect(await note(chunked.id)).toBe(null)
  },
}

conformance(
  'fromCgi of runCgi',
  async () => {
    const folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
    const script = join(folder, 'program.mjs')
    // A bundle starts far sooner than a program that is compiled for each request.
    const entryPoints = ['test/conformance/cgi-program.ts']
    await build({ entryPoints, outfile: script, bundle: true, platform: 'node', format: 'esm' })
    const app = validate(fromCgi({ script, interpreter: process.execPath, env: { NOTES: folder } }))
    const server = await serve(router([mount('/app.cgi', app)]), { port: 0, onError() {} })
    return {
      url: `${server.url}/app.cgi`,
      close: () => server.close().finally(() => rmSync(folder, { recursive: true })),
    }
  },
  { differs },
)
