import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { builtinModules } from 'node:module'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { build } from 'esbuild'
import { startProgram } from '../../support/processes.js'

export const binary = (name) => resolve('test/interop/node_modules/.bin', name)
export const QUIET = {
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0',
  PORT: '0',
}

const WORKERD_CONFIG = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "main.mjs", esModule = embed "main.mjs")],
      compatibilityDate = "2026-09-01",
      compatibilityFlags = ["enable_request_signal"],
      bindings = [(name = "GREETING", text = "hello")],
    )),
    (name = "internet", network = (allow = ["127.0.0.1/32"])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`

const COMMANDS = {
  node: () => [process.execPath, ['main.mjs']],
  bun: () => [binary('bun'), ['--no-install', 'main.mjs']],
  deno: () => [
    binary('deno'),
    [
      'serve',
      '--allow-net=127.0.0.1',
      '--allow-env',
      '--allow-read',
      '--host=127.0.0.1',
      '--port=0',
      'main.mjs',
    ],
  ],
  workerd(folder) {
    writeFileSync(join(folder, 'config.capnp'), WORKERD_CONFIG)
    return [binary('workerd'), ['serve', 'config.capnp', '--verbose', '--control-fd=1']]
  },
}

/** The URL of a runtime that has been told to take any port. */
export async function urlOf(program) {
  const [, port] = await program.until(/(?:127\.0\.0\.1:|"port":)(\d+)\D/)
  return `http://127.0.0.1:${port}`
}

/** Bundles a file of this folder and serves it from a process of the runtime. */
export async function startRuntime(runtime, file) {
  const folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
  await build({
    entryPoints: [join(import.meta.dirname, file)],
    outfile: join(folder, 'main.mjs'),
    bundle: true,
    format: 'esm',
    platform: 'node',
    alias: Object.fromEntries(builtinModules.map((name) => [name, `node:${name}`])),
    // Express is CommonJS, and requires Node's modules.
    banner: {
      js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire('/');",
    },
  })
  writeFileSync(join(folder, 'page.html'), '<p>A page</p>')
  const env = { ...QUIET, DENO_DIR: folder }
  const program = startProgram(...COMMANDS[runtime](folder), { cwd: folder, env })
  const close = () => program.stop().then(() => rmSync(folder, { recursive: true, force: true }))
  try {
    return { program, close, url: await urlOf(program) }
  } catch (error) {
    await close()
    throw error
  }
}

/** The rows of the first table under a heading of docs/fetch.md, each as its cells. */
export function docsTable(heading) {
  const [table] = /(?:^\|.*\n)+/m.exec(readFileSync('docs/fetch.md', 'utf8').split(`# ${heading}\n`)[1])
  return table
    .trim()
    .split('\n')
    .slice(2)
    .map((row) =>
      row
        .split('|')
        .slice(1, -1)
        .map((cell) => cell.trim()),
    )
}
