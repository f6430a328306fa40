import { readdirSync, readlinkSync, truncateSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { staticFiles } from 'asgi-bridge'
import { expect, onTestFinished, test } from 'vitest'
import { folderWith } from '../../files/folder.js'
import { served } from '../../support/servers.js'
import { openBrowser } from '../browser.js'

const BYTES_PER_SECOND = 48_000 * 2
const SECONDS = 3600

/** The head of a WAV file of 16-bit mono sound. */
function wavHead(dataBytes) {
  const head = Buffer.alloc(44)
  head.write('RIFF....WAVEfmt ')
  head.write('data', 36)
  const numbers = {
    4: 36 + dataBytes,
    16: 16,
    20: 0x1_0001,
    24: 48_000,
    28: BYTES_PER_SECOND,
    32: 0x10_0002,
    40: dataBytes,
  }
  for (const [offset, value] of Object.entries(numbers)) head.writeUInt32LE(value, Number(offset))
  return head
}

/** A folder with an hour of silence, in a sparse file. */
function mediaFolder() {
  const dataBytes = SECONDS * BYTES_PER_SECOND
  const folder = folderWith({
    'index.html': '<audio src="an hour.wav" muted></audio>',
    'an hour.wav': wavHead(dataBytes),
  })
  truncateSync(join(folder, 'an hour.wav'), 44 + dataBytes)
  return folder
}

test('Chromium seeks in a media file, by asking for a range', async () => {
  const { url, errors } = await served(staticFiles(mediaFolder()))
  const page = await (await openBrowser()).newPage()
  const offsets = []
  page.on('response', (response) => {
    if (response.status() === 206) offsets.push(Number(response.headers()['content-range'].match(/\d+/)))
  })
  await page.goto(url)
  await page.waitForFunction(() => document.querySelector('audio').readyState > 0)
  const position = await page.locator('audio').evaluate(async (audio) => {
    audio.currentTime = 3000
    await new Promise((resolve) => audio.addEventListener('seeked', resolve))
    return [audio.duration, audio.currentTime]
  })
  expect([position, errors]).toEqual([[SECONDS, 3000], []])
  await expect.poll(() => Math.max(...offsets)).toBeGreaterThan(2990 * BYTES_PER_SECOND)
})

test('a thousand aborted downloads leave no file open', async () => {
  const folder = mediaFolder()
  const target = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`)
    } catch {
      return ''
    }
  }
  const openFiles = () => readdirSync('/proc/self/fd').filter((fd) => target(fd).startsWith(folder)).length
  // Node closes a forgotten file when it collects the handle, which would hide a leak but for this warning.
  const warnings = []
  const onWarning = ({ message }) => warnings.push(message)
  process.on('warning', onWarning)
  onTestFinished(() => process.off('warning', onWarning))

  const files = staticFiles(folder)
  const { port, errors } = await served((scope, receive, send) =>
    files(scope.query_string ? { ...scope, extensions: {} } : scope, receive, send),
  )
  let mostOpen = 0
  const abort = (index) =>
    new Promise((resolve) => {
      const range = ['', 'Range: bytes=1000-\r\n', 'Range: bytes=0-9,1000-\r\n'][index % 3]
      const head = `GET /an%20hour.wav${index % 2 ? '?body' : ''} HTTP/1.1\r\nHost: a\r\n${range}\r\n`
      const socket = connect(port, '127.0.0.1').on('close', resolve)
      // Some leave before the head, and some with a second request waiting its turn.
      socket.write(index % 7 ? head : head + head, () => index % 5 || socket.destroy())
      socket.once('data', () => {
        if (index % 100 === 1) mostOpen = Math.max(mostOpen, openFiles())
        socket.destroy()
      })
    })
  for (let done = 0; done < 1000; done += 20)
    await Promise.all(Array.from({ length: 20 }, (_, i) => abort(done + i)))

  expect(mostOpen).toBeGreaterThan(0)
  await expect.poll(openFiles).toBe(0)
  expect([errors, warnings]).toEqual([[], []])
})
