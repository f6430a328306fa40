import { closeSync } from 'node:fs'
import { isatty } from 'node:tty'
import { codeOf } from '../protocol/errors.js'
import { nextTurn, settlesWithin } from '../protocol/promises.js'

const FLUSH_MS = 1000

/** Node's own, as a program that is starting has `process.exit` guarded. */
export const exitNow: (code: number) => never = process.exit.bind(process)

/** Exits once the logs are written. An app's timers and pools would otherwise keep the process alive. */
export async function exit(code: number): Promise<never> {
  // The access log writes at the end of a turn.
  await nextTurn()
  const flushed = [process.stdout, process.stderr].map(
    (stream) => new Promise((done) => stream.write('', done)),
  )
  await settlesWithin(Promise.all(flushed), FLUSH_MS)
  return exitNow(code)
}

/** A log reader that has gone must not end the server. A terminal that has gone calls `onHangUp`. */
export function guardOutput(onHangUp: () => void): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error) => codeOf(error) === 'EIO' && onHangUp())
  }
  // At exit Node restores the settings of its terminal, and aborts if that has gone.
  const terminals = [0, 1, 2].filter(isatty)
  process.on('exit', () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd)
  })
}
