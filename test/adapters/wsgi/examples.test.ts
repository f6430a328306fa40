import { createHash } from 'node:crypto'
import { expect, test } from 'vitest'
import { request } from '../../support/clients.js'
import { runExample, runProgram } from '../../support/processes.js'

test('the WSGI example serves a generator, and a TypeScript module on threads', async () => {
  const { url } = await runExample('wsgi/server.ts')
  expect((await request(url)).text).toBe('Hello from asgi-bridge\n')
  const body = Buffer.alloc(2_000_000, 'x')
  const { text } = await request(`${url}/checksum/big`, { method: 'POST', body })
  expect(text).toBe(`${createHash('sha256').update(body).digest('hex')}  /big\n`)
})

test('the synchronous example prints the response and exits', async () => {
  const program = runProgram(process.execPath, ['--import', 'tsx', 'examples/wsgi/call-sync.ts'])
  expect([await program.exited, program.output]).toEqual([0, '200 OK\ntick\ntock\n'])
})
