import type { ChildProcess } from 'node:child_process'
import { Socket } from 'node:net'
import { fileURLToPath } from 'node:url'
import { show } from '../../protocol/errors.js'
import { deferred, ignore, settlesWithin } from '../../protocol/promises.js'
import { StderrLines } from '../gateway/stderr-lines.js'
import { closeEnds, makeOutputPipes } from './output-pipes.js'
import { isFolder, locate } from './target.js'

const KEPT_LINES = 10
// A process that has left the group may keep the pipes open for ever.
const LAST_OUTPUT_MS = 200

/** What is needed to start a worker. */
export interface Command {
  python: string
  cwd: string
  env: NodeJS.ProcessEnv
  /** What worker/main.py reads. */
  settings: { target: string; interface?: string; factory: boolean; threads: number; multiprocess: boolean }
  log(line: string): void
}

/** A worker as the system sees it: a process group, its output and its channel. */
export interface Program {
  /** One end of a socket pair. It has no name, so nobody else can connect to it, and it leaves no file. */
  readonly channel: Socket
  /** Resolves with how it ended, such as "exited with code 1", once all that it wrote has been read. */
  readonly ended: Promise<string>
  /** The last lines of its output. */
  readonly lastLines: readonly string[]
  /** Kills it, with every process that it has started. */
  kill(): void
}

/** Starts a worker. Rejects with a sentence that says why it cannot. */
export async function startProgram({ python, cwd, env, settings, log }: Command): Promise<Program> {
  if (process.platform === 'win32') throw new Error('fromPython does not run on Windows. Use fromProxy.')
  if (!isFolder(cwd)) throw new Error(`There is no folder ${show(cwd)}. Check the cwd option.`)
  const worker = fileURLToPath(new URL('./worker/__main__.py', import.meta.url))
  const { spawn } = process.getBuiltinModule('node:child_process')
  const pipes = await makeOutputPipes()
  let child: ChildProcess
  try {
    child = spawn(python, [worker, JSON.stringify(settings)], {
      cwd,
      env,
      // In a group of its own, a Ctrl-C does not end it before its requests.
      detached: true,
      // The fourth is the channel. The worker ends when the fifth closes, which it does however we end.
      stdio: ['ignore', pipes[0]?.writing ?? 'pipe', pipes[1]?.writing ?? 'pipe', 'pipe', 'pipe'],
    })
  } catch (error) {
    closeEnds(pipes, 'reading')
    throw error
  } finally {
    closeEnds(pipes, 'writing')
  }
  if (child.pid === undefined) {
    closeEnds(pipes, 'reading')
    const { code } = await new Promise<NodeJS.ErrnoException>((resolve) => child.on('error', resolve))
    const problem = code === 'ENOENT' ? 'was not found' : `cannot be run (${code})`
    throw new Error(
      `That program ${problem}. Install Python 3.10 or later, or name one with the python option.`,
    )
  }
  const [stdout = child.stdout, stderr = child.stderr] = pipes.map(
    ({ reading }) => new Socket({ fd: reading, readable: true, writable: false }),
  )
  return watch(child, [stdout, stderr, ...child.stdio.slice(3)] as Socket[], log)
}

/** The interpreter and the target, as every error of start-up names them. */
export function describeCommand({ python, env, settings }: Command): string {
  return `${show(settings.target)} with ${locate(python, env)}`
}

function watch(child: ChildProcess, pipes: Socket[], log: Command['log']): Program {
  const [stdout, stderr, channel, lifeline] = pipes as [Socket, Socket, Socket, Socket]
  const lastLines: string[] = []
  const outputs = [stdout, stderr].map((stream) => {
    const lines = new StderrLines((line) => {
      if (lastLines.push(line) > KEPT_LINES) lastLines.shift()
      log(line)
    })
    stream.on('data', (chunk) => lines.write(chunk))
    return lines
  })
  // An idle worker does not keep this process alive.
  child.on('error', ignore).unref()
  for (const pipe of pipes) pipe.on('error', ignore).unref()
  lifeline.resume()

  let exited = false
  const kill = (): void => {
    try {
      if (!exited) process.kill(-(child.pid as number), 'SIGKILL')
      child.ref()
    } catch {
      // The group is empty.
    }
  }
  const ended = deferred<string>()
  const closed = Promise.all(pipes.map((pipe) => new Promise((resolve) => pipe.on('close', resolve))))
  child.on('exit', async (code, signal) => {
    kill()
    exited = true
    await settlesWithin(closed, LAST_OUTPUT_MS)
    for (const pipe of pipes) pipe.destroy()
    for (const lines of outputs) lines.end()
    ended.resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`)
  })
  return { channel, ended: ended.promise, lastLines, kill }
}
