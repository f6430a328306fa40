import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { RUNTIME } from '../../protocol/fetch-response/runtime.js'

/** The descriptors of a pipe's two ends. */
export interface Pipe {
  reading: number
  writing: number
}

/**
 * Two real pipes, for a worker's stdout and stderr. What `spawn` calls a pipe is a socket, and Linux will not open
 * /dev/stdout for one, though many logging setups name that file. Gives none where they are not needed or cannot be made.
 */
export async function makeOutputPipes(): Promise<Pipe[]> {
  if (process.platform !== 'linux' || RUNTIME !== 'node') return []
  const opened: number[] = []
  const open = (path: string, flags: number): number => {
    const descriptor = openSync(path, flags)
    opened.push(descriptor)
    return descriptor
  }
  let folder: string | undefined
  try {
    folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
    const paths = [join(folder, 'stdout'), join(folder, 'stderr')]
    const { execFile } = process.getBuiltinModule('node:child_process')
    await promisify(execFile)('mkfifo', ['--', ...paths])
    // The reading end comes first, so that neither waits for the other.
    return paths.map((path) => ({
      reading: open(path, constants.O_RDONLY | constants.O_NONBLOCK),
      writing: open(path, constants.O_WRONLY),
    }))
  } catch {
    for (const descriptor of opened) closeSync(descriptor)
    return []
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true })
  }
}

export function closeEnds(pipes: Pipe[], end: keyof Pipe): void {
  for (const pipe of pipes) closeSync(pipe[end])
}
