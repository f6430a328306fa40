import type { Buffer } from 'node:buffer'
import type { ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import type { Socket } from 'node:net'
import { dirname } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { decodeEnviron } from '../../environ/encoding.js'
import { ignore, settlesWithin } from '../../protocol/promises.js'
import { type Launch, type Responder, written } from '../gateway/responder.js'
import { endGroup, HAS_GROUPS, killAtExit } from './process-group.js'
import { checkRunnable, explainSpawn, firstLine, lineEndAdvice } from './program-file.js'

export interface Command {
  /** What stands before the script's path. Empty if the script runs by itself. */
  interpreter: readonly string[]
  args: readonly string[]
  cwd: string | undefined
}

// Word of an exit comes just behind the end of stdout, unless the program has closed that to work on.
const EXIT_WAIT_MS = 250

/** Starts a script as a child process. `onGone` is called once it has ended, unless this rejects. */
export async function startProgram(launch: Launch, command: Command, onGone: () => void): Promise<Responder> {
  const { file } = launch.script
  const line = await firstLine(file)
  const byItself = command.interpreter.length === 0
  if (byItself) checkRunnable(file, line)
  const [program = file, ...args] = [...command.interpreter, file, ...command.args]
  // Node writes each value as UTF-8, so bytes must be handed over as the text that they spell.
  const env = Object.entries(launch.variables).map(([name, value]) => [name, decodeEnviron(value)])
  // Not imported, as the package must load on hosts that lack this module.
  const { spawn } = process.getBuiltinModule('node:child_process')
  try {
    const child = spawn(program, args, {
      cwd: command.cwd ?? dirname(file),
      env: Object.fromEntries(env),
      stdio: [launch.hasBody ? 'pipe' : 'ignore', 'pipe', 'pipe'],
      detached: HAS_GROUPS,
      windowsHide: true,
    })
    if (child.pid === undefined) await once(child, 'spawn')
    return new Program(child, launch, byItself ? lineEndAdvice(line) : '', onGone)
  } catch (error) {
    throw explainSpawn(file, program, line, error)
  }
}

class Program implements Responder {
  readonly exhausted = false
  private readonly output: AsyncGenerator<Buffer, void>
  private readonly child: ChildProcess
  private readonly advice: string
  private readonly exited: Promise<unknown>
  private readonly onGone: () => void
  private readonly spare: () => void
  private gone = false
  private stopping: Promise<void> | undefined = undefined

  constructor(child: ChildProcess, { stderr }: Launch, advice: string, onGone: () => void) {
    this.child = child
    this.advice = advice
    this.onGone = onGone
    this.spare = killAtExit(child)
    this.exited = new Promise((resolve) => child.on('exit', resolve).on('error', ignore))
    child.stdin?.on('error', ignore)
    child.stderr?.on('data', (chunk) => stderr.write(chunk)).on('close', () => stderr.end())
    child.stderr?.on('error', ignore)
    // Node throws away the output of a program that exits before anything listens for it.
    child.stdout?.on('readable', ignore).on('error', ignore)
    this.output = this.stdout()
  }

  get ending(): string {
    const { exitCode } = this.child
    const how = exitCode === null ? 'it closed stdout' : `it exited with code ${exitCode}`
    return this.advice ? `${this.advice}. As it is, ${how}` : how
  }

  async read(): Promise<Buffer | undefined> {
    return (await this.output.next()).value ?? undefined
  }

  async write(chunk: Uint8Array): Promise<void> {
    const { stdin } = this.child
    if (stdin?.writable) await written(stdin, chunk)
  }

  endInput(): void {
    this.child.stdin?.end()
  }

  async finished(): Promise<void> {
    await this.exited
    if (!this.stopping) this.release()
  }

  stop(): Promise<void> {
    this.stopping ??= this.end()
    return this.stopping
  }

  private async *stdout(): AsyncGenerator<Buffer, void> {
    const { child } = this
    yield* child.stdout as Socket
    // After a stall of the event loop, timers run ahead of an exit that has long happened.
    if (!(await settlesWithin(this.exited, EXIT_WAIT_MS))) await setImmediate()
    // An exit code says little, as scripts end on whatever their last command gave. A signal means a cut.
    if (child.signalCode) throw new Error(`it was killed by ${child.signalCode}`)
  }

  private async end(): Promise<void> {
    // The signal goes first, or the program might take the end of stdin for the end of the body.
    const ended = endGroup(this.child)
    this.child.stdout?.destroy()
    await ended
    await settlesWithin(this.exited, EXIT_WAIT_MS)
    this.release()
  }

  private release(): void {
    if (this.gone) return
    this.gone = true
    this.child.stdin?.destroy()
    // A job that the script has left in the background may hold stderr, and must not hold our process too.
    ;(this.child.stderr as Socket).unref?.()
    this.spare()
    this.onGone()
  }
}
