import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { expect, test } from 'vitest'
import { openSocket } from '../../support/clients.js'
import { runProgram, temporaryFolder } from '../../support/processes.js'
import { binary, QUIET, urlOf } from './runtimes.js'

const ENTRIES = { node: 'node.js', bun: 'bun.js', deno: 'deno.js', workerd: 'worker.js' }

/** The command in the entry's first line, on any free port. */
function commandOf(name, folder) {
  const [line] = readFileSync(`examples/runtimes/${ENTRIES[name]}`, 'utf8').split('\n')
  const [, command, ...args] = line.replace(':8000', ':0').split(' ')
  if (name === 'deno') args.splice(1, 0, '--port=0')
  if (name === 'workerd') args.push('--control-fd=1', `--data-dir=${folder}`)
  return [name === 'node' ? process.execPath : binary(command), args]
}

test.for(Object.keys(ENTRIES))('the example starts on %s with the command that it names', async (name) => {
  const folder = temporaryFolder()
  const env = { ...QUIET, DENO_DIR: folder, WORKERD_ESBUILD: resolve('node_modules/.bin/esbuild') }
  const url = await urlOf(runProgram(...commandOf(name, folder), { env }))
  expect(await (await fetch(url)).text()).toMatch(/^Express says hello/)
  expect(await (await fetch(`${url}/api/host`)).json()).toEqual({ host: name })
  const { ws, next } = await openSocket(`${url.replace('http', 'ws')}/ws`)
  ws.send('ping')
  expect(await next()).toBe('ping')
})
