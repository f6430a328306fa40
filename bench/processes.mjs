// The programs that the benchmark and the soak start. All listen on loopback, and none outlives the run.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

export const SERVER_CORE = 0
export const LOAD_CORE = 1
const TICKS_PER_SECOND = 100

const running = new Set()
let scratch

process.on('exit', () => {
  for (const child of running) process.kill(-child.pid, 'SIGKILL')
  if (scratch) rmSync(scratch, { recursive: true, force: true })
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

/** A path in a folder that is removed at the end. With `content`, a file is written there. */
export function scratchPath(name, content, mode = 0o644) {
  scratch ??= mkdtempSync(join(tmpdir(), 'asgi-bridge-bench-'))
  // Web servers that start as root serve as another user.
  chmodSync(scratch, 0o755)
  if (content !== undefined) writeFileSync(join(scratch, name), content, { mode })
  return join(scratch, name)
}

/** Starts a program in its own process group, on one core if `core` is given. */
export function launch(core, command, options = {}) {
  const [file, ...args] = core === undefined ? command : ['taskset', '-c', String(core), ...command]
  const env = {
    ...process.env,
    NODE_ENV: 'production',
    PATH: `${process.env.PATH}:/usr/sbin`,
    ...options.env,
  }
  const child = spawn(file, args, { detached: true, stdio: ['ignore', 'pipe', 'inherit'], ...options, env })
  running.add(child)
  const exited = once(child, 'exit').finally(() => running.delete(child))
  const stop = () => {
    if (running.has(child)) process.kill(-child.pid, 'SIGKILL')
    return exited
  }
  return { child, exited, stop, cpuSeconds: () => cpuSeconds(child.pid) }
}

/** Runs a program to its end and gives its output. */
export async function output(core, command) {
  const { child, exited } = launch(core, command)
  const text = (await child.stdout.toArray()).join('')
  const [code] = await exited
  if (code !== 0) throw new Error(`${command.join(' ')} ended with ${code}: ${text}`)
  return text
}

/** Starts a Node script that sends its port to its parent. `ask` sends it a message and gives the answer. */
export async function launchServer(core, command, env) {
  const server = launch(core, command, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'], env })
  const died = server.exited.then(([code, signal]) =>
    Promise.reject(new Error(`${command} ended: ${code ?? signal}`)),
  )
  const answer = async () => (await Promise.race([once(server.child, 'message'), died]))[0]
  const ask = (question) => server.child.send(question) && answer()
  return { ...server, ask, port: await answer() }
}

/** Starts a program that must be told its port. `command` gets a free one. */
export async function launchOnPort(core, command) {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  const server = launch(core, command(port))
  for (let attempt = 0; attempt < 200; attempt++) {
    const socket = connect(port, '127.0.0.1')
    const listens = await once(socket, 'connect').catch(() => false)
    socket.destroy()
    if (listens) return { ...server, port }
    await sleep(50)
  }
  throw new Error(`${command(port)[0]} did not listen`)
}

export function launchPhpFpm(core) {
  const binary = readdirSync('/usr/sbin').find((name) => name.startsWith('php-fpm')) ?? 'php-fpm'
  return launchOnPort(core, (port) => {
    const pool = `[bench]\nlisten = 127.0.0.1:${port}\npm = static\npm.max_children = 4\n`
    const config = scratchPath(`fpm-${port}.conf`, `[global]\nerror_log = ${scratchPath('fpm.log')}\n${pool}`)
    return [binary, '--no-php-ini', '--nodaemonize', '--allow-to-run-as-root', '--fpm-config', config]
  })
}

/** A Python that has the frameworks and their servers. It is installed on the first call. */
export function findPython() {
  const folder = execFileSync(join(import.meta.dirname, '../.ci/install-python'), { encoding: 'utf8' })
  return join(folder.trim(), 'apps/bin/python')
}

/** The CPU time of a process and of all that it has started, whether they still run or not. */
function cpuSeconds(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean)
  return children.reduce((sum, child) => {
    try {
      return sum + cpuSeconds(child)
    } catch {
      // It has just ended.
      return sum
    }
  }, ownCpuSeconds(pid))
}

/** All its threads, and the children that it has waited for. */
function ownCpuSeconds(pid) {
  const threads = readdirSync(`/proc/${pid}/task`).map((id) =>
    readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8'),
  )
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  const children = (Number(fields[13]) + Number(fields[14])) / TICKS_PER_SECOND
  return threads.reduce((sum, text) => sum + Number.parseInt(text, 10) / 1e9, children)
}
