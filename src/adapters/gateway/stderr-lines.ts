import type { Buffer } from 'node:buffer'
import { StringDecoder } from 'node:string_decoder'
import { show } from '../../protocol/errors.js'
import { warn } from '../../protocol/warnings.js'

const MAX_LINE = 8192
const UNPRINTABLE = /[^\t\x20-\x7e\xa0-\u2027\u202a-\uffff]/g

/** The default `onStderr`. Scripts repeat what clients send, so control characters are escaped. */
export function logStderr(line: string, script: string): void {
  const printable = line.replace(UNPRINTABLE, (character) => show(character).slice(1, -1))
  warn(printable, { script })
}

/** Divides a script's stderr into lines of bounded length. */
export class StderrLines {
  private readonly emit: (line: string) => void
  private decoder: StringDecoder | undefined = undefined
  private pending = ''

  constructor(emit: (line: string) => void) {
    this.emit = emit
  }

  write(chunk: Buffer): void {
    this.decoder ??= new StringDecoder()
    const lines = (this.pending + this.decoder.write(chunk)).split(/\r?\n/)
    this.pending = lines.pop() as string
    for (const line of lines) if (line) this.emit(line)
    if (this.pending.length >= MAX_LINE) this.end()
  }

  end(): void {
    if (this.pending) this.emit(this.pending)
    this.pending = ''
  }
}
