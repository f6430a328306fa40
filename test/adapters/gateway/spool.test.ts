import { fstatSync, readdirSync, readlinkSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { readSpoolSync, SPOOL_LIMITS, spoolBody } from '../../../src/adapters/gateway/spool.js'
import { RequestReader } from '../../../src/protocol/request-reader.js'
import { temporaryFolder } from '../../support/processes.js'

const SMALL = { spoolMemoryBytes: 10, maxSpoolBytes: 100 }

function readerOf(chunks, ending = { type: 'http.request', body: new Uint8Array(), more_body: false }) {
  const messages = chunks.map((chunk) => ({
    type: 'http.request',
    body: Buffer.from(chunk),
    more_body: true,
  }))
  return new RequestReader(
    async () => messages.shift() ?? ending,
    () => {},
  )
}

async function whole(spool) {
  const chunks = []
  for await (const chunk of spool.chunks()) chunks.push(chunk)
  return Buffer.concat(chunks)
}

function useTemporaryFolder(folder = temporaryFolder()) {
  vi.stubEnv('TMPDIR', folder)
  onTestFinished(() => vi.unstubAllEnvs())
  return folder
}

/** Named files in the folder, and on Linux the unlinked ones that are still open. */
function leftIn(folder) {
  const open = process.platform === 'linux' ? readdirSync('/proc/self/fd') : []
  const inFolder = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith(folder)
    } catch {
      return false
    }
  }
  return [...readdirSync(folder), ...open.filter(inFolder)]
}

test('any body reads back the same, in memory or on disk, awaited or not', async () => {
  const pieces = fc.array(fc.uint8Array({ maxLength: 40 }))
  await fc.assert(
    fc.asyncProperty(pieces, fc.nat(100), async (chunks, spoolMemoryBytes) => {
      const body = Buffer.concat(chunks)
      const spool = await spoolBody(readerOf(chunks), { ...SPOOL_LIMITS, spoolMemoryBytes })
      expect(spool.size).toBe(body.length)
      expect(typeof spool.store === 'number').toBe(body.length > spoolMemoryBytes)
      expect(await whole(spool)).toEqual(body)
      const half = body.length >> 1
      expect(readSpoolSync(spool.store, half, body.length - half)).toEqual(body.subarray(half))
      await spool.dispose()
    }),
    { seed: 1 },
  )
})

test('a body of several megabytes can be read twice', async () => {
  const chunks = Array.from({ length: 50 }, (_, index) => Buffer.alloc(70_001, index))
  const spool = await spoolBody(readerOf(chunks), SPOOL_LIMITS)
  onTestFinished(spool.dispose)
  expect((await whole(spool)).equals(Buffer.concat(chunks))).toBe(true)
  expect((await whole(spool)).equals(Buffer.concat(chunks))).toBe(true)
})

test('the file has no name, and dispose closes it', async () => {
  const folder = useTemporaryFolder()
  const spool = await spoolBody(readerOf(['x'.repeat(100)]), SMALL)
  expect(fstatSync(spool.store).nlink).toBe(0)
  await spool.dispose()
  await spool.dispose()
  expect(leftIn(folder)).toEqual([])
})

test.each([
  ['is too large', ['x'.repeat(60), 'x'.repeat(41)], undefined, 'ERR_ASGI_SPOOL_TOO_LARGE'],
  ['breaks off', ['x'.repeat(60)], { type: 'http.disconnect' }, 'ERR_ASGI_CLIENT_DISCONNECTED'],
])('a body that %s leaves no file behind', async (_, chunks, ending, code) => {
  const folder = useTemporaryFolder()
  await expect(spoolBody(readerOf(chunks, ending), SMALL)).rejects.toMatchObject({ code })
  expect(leftIn(folder)).toEqual([])
})

test('a declared size over the limit is refused unread', async () => {
  const receive = vi.fn()
  await expect(spoolBody(new RequestReader(receive, () => {}), SMALL, 101)).rejects.toThrow(/maxSpoolBytes/)
  expect(receive).not.toHaveBeenCalled()
})

test('a missing temporary folder is named in the error', async () => {
  const folder = useTemporaryFolder(join(temporaryFolder(), 'missing'))
  await expect(spoolBody(readerOf(['x'.repeat(50)]), SMALL)).rejects.toMatchObject({
    code: 'ERR_ASGI_SPOOL_FAILED',
    message: expect.stringContaining(folder),
  })
})
