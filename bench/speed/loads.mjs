// Each load checks one answer of a server, and then gives how much work the server got done in a round.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { LOAD_CORE, output, scratchPath } from '../processes.mjs'
import { GREETING, POSTED } from './apps.mjs'

const address = (port, path) => `http://127.0.0.1:${port}${path}`

function wrk(name, path, expected, body) {
  const init = body && { method: 'POST', headers: { 'content-type': 'application/json' }, body }
  const lua = `wrk.method = "POST"\nwrk.headers["Content-Type"] = "application/json"\nwrk.body = [==[${body}]==]\n`
  return {
    name,
    async check(port) {
      const response = await fetch(address(port, path), init)
      assert.deepEqual([response.status, await response.text()], [200, expected])
    },
    async run(port, seconds) {
      const script = body ? ['--script', scratchPath('post.lua', lua)] : []
      const report = await output(LOAD_CORE, [
        'wrk',
        '-t1',
        '-c32',
        `-d${seconds}s`,
        ...script,
        address(port, path),
      ])
      assert.doesNotMatch(report, /Non-2xx|Socket errors/)
      return Number(/(\d+) requests in/.exec(report)[1])
    },
  }
}

export const jsonGet = wrk('GET', '/api/json', JSON.stringify(GREETING))
export const jsonPost = wrk('POST', '/api/json', JSON.stringify(POSTED), JSON.stringify(POSTED))
export const smallFile = (content) => wrk('16 KiB', '/small.txt', content)

export const echo = {
  name: 'echo',
  check: (port) => echo.run(port, 0.1),
  run: async (port, seconds) =>
    Number(
      await output(LOAD_CORE, [
        process.execPath,
        join(import.meta.dirname, 'echo-client.mjs'),
        port,
        seconds,
      ]),
    ),
}

/** In place of work done, it gives milliseconds, of which fewer are better. */
export const latency = {
  name: 'p99 at 1,000/s',
  isTime: true,
  check: jsonGet.check,
  run: async (port, seconds) =>
    Number(
      await output(LOAD_CORE, [
        process.execPath,
        join(import.meta.dirname, 'paced-client.mjs'),
        port,
        seconds,
        1000,
      ]),
    ),
}

export function download(name, path, bytes) {
  const run = async (port) => {
    const curl = ['curl', '-sf', '--noproxy', '*', '-m', '120', '-o', '/dev/null', '-w', '%{size_download}']
    assert.equal(Number(await output(LOAD_CORE, [...curl, address(port, path)])), bytes)
    return 1
  }
  return { name, check: run, run }
}
