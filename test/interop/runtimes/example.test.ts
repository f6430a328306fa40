import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { expect, test } from 'vitest'
import { openSocket } from '../../support/clients.js'
import { runProgram, temporaryFolder } from '../../support/processes.js'
import { binary, QUIET, urlOf } from './runtimes.js'

const ENTRIES = { node: 'node.js', bun: 'bun.js', deno: 'deno.js', workerd: 'worker.js' }

/** Runs the command in an example's first line, on any free port. */
function startExample(name, file) {
  const folder = temporaryFolder()
  const [line] = readFileSync(`examples/${file}`, 'utf8').split('\n')
  const [, command, ...args] = line.replace(':8000', ':0').split(' ')
  if (name === 'deno') args.splice(1, 0, '--port=0')
  if (name === 'workerd') args.push('--control-fd=1', `--data-dir=${folder}`)
  const env = { ...QUIET, DENO_DIR: folder, WORKERD_ESBUILD: resolve('node_modules/.bin/esbuild') }
  return urlOf(runProgram(name === 'node' ? process.execPath : binary(command), args, { env }))
}

test.for(Object.keys(ENTRIES))('the example starts on %s with the command that it names', async (name) => {
  const url = await startExample(name, `runtimes/${ENTRIES[name]}`)
  expect(await (await fetch(url)).text()).toMatch(/^Express says hello/)
  expect(await (await fetch(`${url}/api/host`)).json()).toEqual({ host: name })
  const { ws, next } = await openSocket(`${url.replace('http', 'ws')}/ws`)
  ws.send('ping')
  expect(await next()).toBe('ping')
})

test('in the Durable Object chat a message reaches everyone in its room, and nobody else', async () => {
  const url = await startExample('workerd', 'durable-object/worker.js')
  const join = (room) => openSocket(`${url.replace('http', 'ws')}/ws/${room}`)
  const [ann, bob, eve] = [await join('one'), await join('one'), await join('two')]
  ann.ws.send('hello')
  expect([await ann.next(), await bob.next()]).toEqual(['hello', 'hello'])
  eve.ws.send('elsewhere')
  expect(await eve.next()).toBe('elsewhere')
  ann.ws.close()
  await ann.closed
  const late = await join('one')
  bob.ws.send(Buffer.from([1, 2]))
  expect([await bob.next(), await late.next()]).toEqual([Buffer.from([1, 2]), Buffer.from([1, 2])])
})
