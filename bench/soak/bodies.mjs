import assert from 'node:assert/strict'
import { existsSync, readFileSync, rmSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { scratchPath } from '../processes.mjs'
import { countSlowly, pieces } from './apps/native.mjs'
import { ask, heldByPython, MEBIBYTE, mebibytes, report } from './setting.mjs'

const ADAPTERS =
  'native fromNode fromFetch toFetch fromWsgi fromWsgi-threads toWsgi fromCgi runCgi fromFastCgi fromProxy fromPython-wsgi fromPython-asgi staticFiles'
const ALLOWED_GROWTH = 32 * MEBIBYTE

const TRANSFERS = {
  down: async (port, adapter, bytes) =>
    countSlowly(
      await ask(port, {
        path: adapter === 'staticFiles' ? `/${adapter}/${bytes}` : `/${adapter}/down?${bytes}`,
      }),
    ),
  // In chunks, which is the harder case: a gateway must measure the body first.
  async up(port, adapter, bytes) {
    const response = await ask(port, { method: 'PUT', path: `/${adapter}/up` }, (req) =>
      pipeline(pieces(bytes), req),
    )
    return Number((await response.toArray()).join(''))
  },
}

async function programPeak() {
  const file = scratchPath('peak')
  for (let wait = 0; wait < 100 && !existsSync(file); wait++) await sleep(50)
  const peak = Number(readFileSync(file, 'utf8'))
  rmSync(file)
  return peak
}

function reportPeaks(title, [small, large]) {
  const figures = `peak ${mebibytes(small)} for 100 MiB, ${mebibytes(large)} for 1 GiB`
  report(large - small <= ALLOWED_GROWTH, `${title}: ${figures}`)
}

/** The peak resident memory of a fresh server, for a small and a large body, each way through each adapter. */
export async function bodies(startServer, wanted) {
  for (const adapter of ADAPTERS.split(' ').filter(wanted)) {
    for (const direction of adapter === 'staticFiles' ? ['down'] : ['down', 'up']) {
      const peaks = []
      const pythonPeaks = []
      for (const bytes of [100 * MEBIBYTE, 1024 * MEBIBYTE]) {
        const server = await startServer([adapter])
        assert.equal(await TRANSFERS[direction](server.port, adapter, bytes), bytes)
        peaks.push(await (adapter === 'runCgi' ? programPeak() : server.ask('peak')))
        if (adapter.startsWith('fromPython'))
          pythonPeaks.push((await heldByPython(server.port, adapter)).peak)
        await server.stop()
      }
      reportPeaks(`${adapter} ${direction}`, peaks)
      if (pythonPeaks.length > 0) reportPeaks(`${adapter} ${direction}, in Python`, pythonPeaks)
    }
  }
}
