import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fromFastCgi } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { folderWith, site } from '../../adapters/cgi/scripts.js'
import { startPhpFpm } from './php-fpm.js'

const NOTE = 'file_put_contents(__DIR__ . "/runs", $_GET["n"] . "\\n", FILE_APPEND);'
const SCRIPTS = {
  runs: '',
  'note.php': `<?php ${NOTE} echo json_encode([$_GET["n"], file_get_contents("php://input"), getmypid()]);`,
  'crash.php': `<?php ${NOTE} posix_kill(getmypid(), 9);`,
  'finish.php': `<?php echo "early"; fastcgi_finish_request();
    while (!file_exists(__DIR__ . "/go")) usleep(5000);
    echo str_repeat("private", 9000); flush();`,
}

describe.each(['tcp', 'unix'])('over %s', (transport) => {
  async function pool(settings, keepAlive = { connections: 3 }) {
    const root = folderWith(SCRIPTS)
    const { address, program } = await startPhpFpm(transport, { workers: 3, ...settings })
    const server = await site(fromFastCgi({ address, root, keepAlive }))
    const runs = () => readFileSync(join(root, 'runs'), 'utf8').split('\n').slice(0, -1).map(Number)
    return { ...server, root, address, program, runs }
  }

  /** Sends GETs and POSTs from eight clients while `more` says so, and expects each to run once. Gives the workers' ids. */
  async function expectEachOnce({ url, runs, errors }, more) {
    const workers = new Set()
    let sent = 0
    const client = async () => {
      while (more(sent, workers)) {
        const n = sent++
        const body = n % 5 === 0 ? `body ${n}` : undefined
        const response = await fetch(`${url}/note.php?n=${n}`, { method: body ? 'POST' : 'GET', body })
        expect([response.status, errors]).toEqual([200, []])
        const [echoed, input, worker] = await response.json()
        expect([echoed, input]).toEqual([String(n), body ?? ''])
        workers.add(worker)
      }
    }
    await Promise.all(Array.from({ length: 8 }, client))
    expect(runs().sort((a, b) => a - b)).toEqual(Array.from({ length: sent }, (_, n) => n))
    return workers
  }

  test.each([1, 7])(
    'no request is lost or run twice when workers are recycled after %i',
    async (requests) => {
      const server = await pool({ pool: `pm.max_requests = ${requests}` })
      expect((await expectEachOnce(server, (sent) => sent < 300)).size).toBeGreaterThan(40)
    },
  )

  test('no request is lost or run twice when php-fpm reloads under load', async () => {
    const server = await pool({ global: 'process_control_timeout = 20s' })
    const starts = () => server.program.output.split('ready to handle connections').length - 1
    let reloads = 0
    let since = 0
    await expectEachOnce(server, (sent) => {
      if (starts() <= reloads) since = sent
      if (sent - since < 100) return true
      return reloads < 4 && server.program.child.kill('SIGUSR2') && ++reloads
    })
    expect(starts()).toBe(5)
  })

  test('a reload that kills the workers of idle connections loses no request', async () => {
    const server = await pool({}, { connections: 3, idleTimeout: 0 })
    await Promise.all([0, 1, 2].map((n) => server.get(`/note.php?n=${n}`)))
    server.program.child.kill('SIGUSR2')
    await server.program.until(/ready to handle.*ready to handle/s)
    writeFileSync(join(server.root, 'runs'), '')
    await expectEachOnce(server, (sent) => sent < 30)
  })

  test('a POST that crashes its worker runs once, and harms no other', async () => {
    const { get, runs } = await pool()
    await get('/note.php?n=0')
    expect((await get('/crash.php?n=1', { method: 'POST' })).status).toBe(502)
    expect([(await get('/note.php?n=2')).status, runs()]).toEqual([200, [0, 1, 2]])
  })

  test('more connections than workers delay requests, and lose none', async () => {
    await expectEachOnce(
      await pool({ workers: 1 }, { connections: 4, idleTimeout: 50 }),
      (sent) => sent < 100,
    )
  })

  test('what PHP prints after fastcgi_finish_request reaches no client', async () => {
    const { get, root } = await pool({}, { connections: 1, idleTimeout: 0 })
    expect((await get('/finish.php')).text).toBe('early')
    const next = get('/note.php?n=1')
    writeFileSync(join(root, 'go'), '')
    expect((await next).text).toMatch(/^\["1","",\d+\]$/)
  })
})
