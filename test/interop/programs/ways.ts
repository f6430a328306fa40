import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect } from 'vitest'
import { openSocket, request } from '../../support/clients.js'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'

export const PACKAGES = resolve('test/interop/programs/node_modules')
export const COMMAND = resolve('dist/cli/main.js')
export const LIBRARY = pathToFileURL(resolve('dist/index.js')).href
const LOOPBACK = resolve('test/interop/programs/loopback.cjs')
const QUIET = { NEXT_TELEMETRY_DISABLED: '1', NO_UPDATE_NOTIFIER: '1', NODE_RED_DISABLE_TELEMETRY: '1' }

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
}

/** A folder with these files, in which the programs' packages are installed. */
export function project(files = {}) {
  const folder = temporaryFolder()
  symlinkSync(PACKAGES, join(folder, 'node_modules'))
  writeFiles(folder, files)
  return folder
}

export function node(folder, args, env = {}) {
  return runProgram(process.execPath, args, {
    cwd: folder,
    env: { ...QUIET, NODE_ENV: undefined, NODE_PATH: undefined, PORT: undefined, ...env },
  })
}

/** Runs a generator or a compiler to its end. */
export async function runTool(folder, args) {
  const tool = node(folder, args)
  expect(await tool.exited, tool.output).toBe(0)
}

/** Gives a running server, once it has printed its address. */
export async function announced(program) {
  const [, url] = await program.until(/Listening on (http\S+)\s/)
  return Object.assign(program, { url })
}

/** What a client sees of a response, less what belongs to the connection or the moment. */
export async function seen(url, options = undefined) {
  const { status, headers, text } = await request(url, options)
  const { date: _date, connection: _connection, 'keep-alive': _keepAlive, ...rest } = headers
  return { status, headers: rest, text }
}

export const posting = (value) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
})

/**
 * Runs a program under plain Node, by the command, and under `mount('/x')` beside a consumer. `visit` gets its base URL
 * and the running process each time, and must give the same each time, which is returned. A program that `knowsBase`
 * has `/x` in its own settings.
 */
export async function threeWays(
  { folder, file, args = () => [], env = {}, ready, knowsBase = false },
  visit,
) {
  const port = await freePort()
  const own = args(String(port))
  const variables = { ...env, PORT: port }
  const base = knowsBase ? '/x' : ''
  const visitOnce = async (program, url) => {
    if (ready) await program.until(ready)
    return visit(url, program)
  }

  const plain = node(folder, ['--require', LOOPBACK, file, ...own], variables)
  await plain.listening(port)
  const expected = await visitOnce(plain, `http://127.0.0.1:${port}${base}`)
  plain.child.kill('SIGTERM')
  const ending = await plain.exited

  const command = await announced(
    node(folder, [COMMAND, file, '--host', '127.0.0.1', '--', ...own], variables),
  )
  expect(command.url).toBe(`http://127.0.0.1:${port}`)
  expect(await visitOnce(command, command.url + base), 'by the command').toEqual(expected)
  command.child.kill('SIGTERM')
  // Where a signal would have killed the program, the command shuts down in good order.
  expect(await command.exited, command.output).toBe(ending === 'SIGTERM' ? 0 : ending)

  writeFiles(folder, { 'host.mjs': hostOf(file, { args: own, stripPrefix: !knowsBase }) })
  const host = await announced(node(folder, ['host.mjs'], variables))
  expect(await visitOnce(host, `${host.url}/x`), 'under a mount').toEqual(expected)
  const { ws, next } = await openSocket(`${host.url}/echo`)
  ws.send('beside')
  expect(await next()).toBe('beside')
  await expect(request(`http://127.0.0.1:${port}`)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  return expected
}

const hostOf = (file, options) => `
  import { consumer, fromEntry, mount, router, serve, websocket } from '${LIBRARY}'
  const server = await serve(router([
    websocket('/echo', consumer(async (socket) => {
      await socket.accept()
      for await (const message of socket) await socket.send(message)
    })),
    mount('/x', fromEntry(${JSON.stringify(file)}, ${JSON.stringify(options)})),
  ]), { port: 0 })
  console.log('Listening on', server.url)`
