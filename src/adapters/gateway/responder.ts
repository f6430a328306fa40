import type { Buffer } from 'node:buffer'
import type { Writable } from 'node:stream'
import type { OnCancel } from './lender.js'
import type { Script } from './script-lookup.js'
import type { StderrLines } from './stderr-lines.js'

/** One run of a script: a child process, or a request to a FastCGI server. */
export interface Responder {
  /** The next piece of the CGI response, or `undefined` at its end. Rejects if it breaks off, and soon after `stop`. */
  read(): Promise<Buffer | undefined>
  /** Whether it is known already that `read` will give the end. */
  readonly exhausted: boolean
  /** How the output ended, for an error message: "it exited with code 1". */
  readonly ending: string
  /** Resolves when the script can take more. Never rejects: what it will not read is dropped. */
  write(chunk: Uint8Array): Promise<void>
  endInput(): void
  /** Once the output has ended: resolves when the script has too. */
  finished(): Promise<void>
  /** Ends the script early. Never rejects, and may be called twice. */
  stop(): Promise<void>
}

export interface Launch {
  script: Script
  /** The CGI variables, as byte strings. */
  variables: Record<string, string>
  hasBody: boolean
  stderr: StderrLines
  /** Names what to call if the client leaves, or time runs out, before the script has started. */
  onCancel: OnCancel
}

export type StartResponder = (launch: Launch) => Responder | Promise<Responder>

/** Resolves once the bytes have left, or never can. */
export function written(stream: Writable, bytes: Uint8Array): Promise<void> {
  return new Promise((resolve) => stream.write(bytes, () => resolve()))
}
