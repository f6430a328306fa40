import { expect, test } from 'vitest'
import { freePort, runProgram } from '../../support/processes.js'

/** The runCgi example, a wrapped Express app, under its own lighttpd.conf. */
async function lighttpd() {
  const port = await freePort()
  const env = { PORT: String(port), NODE: process.execPath }
  await runProgram('/usr/sbin/lighttpd', ['-D', '-f', 'examples/run-cgi/lighttpd.conf'], { env }).listening(
    port,
  )
  return `http://127.0.0.1:${port}`
}

test('under lighttpd, Express sees the script as its base and the rest as its path', async () => {
  const response = await fetch(`${await lighttpd()}/app/hello/caf%C3%A9?a=%26`)
  expect(await response.json()).toEqual({
    hello: 'café',
    baseUrl: '/app',
    url: '/hello/caf%C3%A9?a=%26',
    originalUrl: '/app/hello/caf%C3%A9?a=%26',
  })
})

test('under lighttpd, Express redirects with its prefix and gives its own 404', async () => {
  const url = await lighttpd()
  for (const path of ['/app', '/app/']) {
    const { status, headers } = await fetch(url + path, { redirect: 'manual' })
    expect([status, headers.get('location')]).toEqual([302, '/app/hello/world'])
  }
  const missing = await fetch(`${url}/app/none`)
  expect([missing.status, await missing.text()]).toEqual([
    404,
    expect.stringContaining('Cannot GET /app/none'),
  ])
})

test('under lighttpd, Express reads a body, sized or chunked', async () => {
  const url = await lighttpd()
  const json = JSON.stringify({ text: 'é'.repeat(1_000_000) })
  for (const body of [json, new Blob([json]).stream()]) {
    const headers = { 'content-type': 'application/json' }
    const response = await fetch(`${url}/app/echo`, { method: 'POST', headers, body, duplex: 'half' })
    expect((await response.text()) === json).toBe(true)
  }
})
