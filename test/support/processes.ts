import { spawn } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished } from 'vitest'

/** Starts a program in a process group of its own. `output` holds its stdout and stderr. The caller must `stop` it. */
export function startProgram(command, args, { env, ...options } = {}) {
  const child = spawn(command, args, {
    detached: true,
    env: { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined, ...env },
    ...options,
  })
  const program = {
    child,
    output: '',
    /** Resolves with the exit code, or the signal's name. */
    exited: new Promise((resolve) => child.on('close', (code, signal) => resolve(code ?? signal))),
    running: true,
    /** Resolves with the match once the output has one. */
    until: (pattern) => poll(program, pattern, () => program.output.match(pattern)),
    /** Resolves once a port on loopback, or a socket path, takes connections. */
    listening: (address) => poll(program, `a listener on ${address}`, () => accepts(address)),
    async stop() {
      try {
        if (program.running && child.pid) process.kill(-child.pid, 'SIGKILL')
      } catch (error) {
        // The group has gone, and word of it is on its way.
        if (error.code !== 'ESRCH') throw error
      }
      await program.exited
    },
  }
  const collect = (chunk) => {
    program.output += chunk
  }
  for (const stream of [child.stdout, child.stderr]) stream?.setEncoding('utf8').on('data', collect)
  child.on('error', collect).on('close', () => Object.assign(program, { running: false }))
  return program
}

/** A program that is stopped when the test ends. */
export function runProgram(command, args, options) {
  const program = startProgram(command, args, options)
  onTestFinished(() => program.stop())
  return program
}

/** Runs an example on a free port, and gives the URL that it prints. */
export async function runExample(file, env = {}) {
  const program = runProgram(process.execPath, ['--import', 'tsx', `examples/${file}`], {
    env: { PORT: '0', ...env },
  })
  const [url] = await program.until(/http:\/\/127\.0\.0\.1:\d+(?=\D)/)
  return { program, url, wsUrl: url.replace('http', 'ws') }
}

// Below the range from which the system picks, where another test's `listen(0)` could take a port before its use.
const FIRST_PORT = 12_000
const PORTS_PER_WORKER = 500
const WORKERS = 40
let lastPlace = randomInt(PORTS_PER_WORKER)

/** For programs that cannot take port 0, and for a port that must stay closed. Each test worker has a range of its own. */
export async function freePort() {
  const first = FIRST_PORT + (Number(process.env.VITEST_POOL_ID ?? 0) % WORKERS) * PORTS_PER_WORKER
  for (let tries = 0; tries < PORTS_PER_WORKER; tries++) {
    const port = first + (++lastPlace % PORTS_PER_WORKER)
    const server = createServer().listen(port, '127.0.0.1')
    if (!(await once(server, 'listening').catch(() => false))) continue
    await once(server.close(), 'close')
    return port
  }
  throw new Error(`No port is free from ${first} on.`)
}

/** A folder that is removed when the test ends. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

async function poll(program, what, probe) {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(20)) {
    const { running } = program
    const found = await probe()
    if (found) return found
    if (!running) break
  }
  throw new Error(`${program.child.spawnfile} did not give ${what}. Its output:\n${program.output}`)
}

function accepts(address) {
  return new Promise((resolve) => {
    const socket = typeof address === 'number' ? connect(address, '127.0.0.1') : connect(address)
    socket.on('error', () => resolve(false)).on('connect', () => resolve(Boolean(socket.destroy())))
  })
}
