import { Buffer } from 'node:buffer'
import { constants, open } from 'node:fs/promises'
import { decodeEnviron } from '../../environ/encoding.js'
import { AsgiError, codeOf, show } from '../../protocol/errors.js'

const START_BYTES = 256
// ELF, Mach-O and universal Mach-O.
const UNIX_BINARY = /^(?:\x7fELF|[\xce\xcf]\xfa\xed\xfe|\xca\xfe\xba\xbe)/
const WINDOWS_BINARY = /^MZ/
const MARKED = /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)/
const NOT_TEXT = /[^\t-\r\x20-\xff]/
const UNMARKED_UTF_16 = /^(?:[^\0]\0[^\0]\0|\0[^\0]\0[^\0])/
const USE_INTERPRETER = 'or name its interpreter in the options'

/** The first line of a file, as a byte string, with its CR if it has one. `undefined` if we may not read it. */
export async function firstLine(file: string): Promise<string | undefined> {
  try {
    // Without O_NONBLOCK, opening a named pipe would hold a thread of the pool.
    const handle = await open(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0))
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(START_BYTES)).finally(() => handle.close())
    return buffer.toString('latin1', 0, bytesRead).split('\n', 1)[0]
  } catch (error) {
    const code = codeOf(error)
    if (code === 'EACCES') return undefined
    const known = { ENOENT: 'it does not exist', EISDIR: 'it is a folder. Give it as root' }[code ?? '']
    throw cannotStart(file, known ?? `it does not open (${code})`, error)
  }
}

export function hasShebang(line: string | undefined): boolean {
  return line?.replace(MARKED, '').replaceAll('\0', '').startsWith('#!') ?? false
}

export function isUnixBinary(line: string): boolean {
  return UNIX_BINARY.test(line)
}

/** Whether a file that begins with this line is neither a program nor text, and so can be no script. */
export function isBinaryData(line: string): boolean {
  return (
    NOT_TEXT.test(line) &&
    ![UNIX_BINARY, WINDOWS_BINARY, MARKED, UNMARKED_UTF_16].some((start) => start.test(line))
  )
}

/** Throws unless the system can run the file by itself. Node would hand any other to `/bin/sh`. */
export function checkRunnable(file: string, line: string | undefined): void {
  if (line === undefined || line.startsWith('#!') || isUnixBinary(line) || WINDOWS_BINARY.test(line)) return
  throw cannotStart(
    file,
    hasShebang(line)
      ? `a byte-order mark stands before its #! line. Save it as UTF-8 without one, ${USE_INTERPRETER}`
      : `it is no binary, and does not begin with a #! line. Add one such as #!/bin/sh, ${USE_INTERPRETER}. ` +
          'If it is no program, run chmod -x on it',
  )
}

/** A likely cause of failure in a script that has been started by its `#!` line, or nothing. */
export function lineEndAdvice(line: string | undefined): string {
  if (!line?.startsWith('#!') || !line.includes('\r')) return ''
  return `its #! line ends in a carriage return (CRLF). Save it with LF line ends, ${USE_INTERPRETER}`
}

/** Why `spawn` failed. The system's own code blames the script for its interpreter's faults. */
export function explainSpawn(
  file: string,
  command: string,
  line: string | undefined,
  error: unknown,
): AsgiError {
  const code = codeOf(error)
  const named = /^#![ \t]*([^ \t]+)/.exec(line ?? '')?.[1]
  const interpreter = command === file ? named && decodeEnviron(named) : command
  let why = `the system refused (${code})`
  if (code === 'ENOENT' && interpreter) {
    why = interpreter.includes('\r')
      ? lineEndAdvice(line)
      : `its interpreter ${show(interpreter)} was not found. Install it, or correct the path`
  } else if (code === 'EACCES') {
    why =
      command === file
        ? `it, or its interpreter, lacks execute permission. Run chmod +x on it, ${USE_INTERPRETER}`
        : `its interpreter ${show(command)} lacks execute permission`
  } else if (code === 'E2BIG') why = 'its variables are larger than the system allows (E2BIG)'
  return cannotStart(file, why, error)
}

function cannotStart(file: string, why: string, cause?: unknown): AsgiError {
  return new AsgiError(
    'ERR_ASGI_CGI_START',
    `Cannot run ${show(file)}: ${why}.`,
    cause ? { cause } : undefined,
  )
}
