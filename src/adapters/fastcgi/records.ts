import { Buffer } from 'node:buffer'

// FastCGI 1.0, section 8.
export const END_REQUEST = 3
export const STDOUT = 6
export const STDERR = 7
const BEGIN_REQUEST = 1
const PARAMS = 4
const STDIN = 5
const VERSION = 1
const RESPONDER = 1
const HEADER_BYTES = 8

/** Each connection carries one request. */
const REQUEST_ID = 1
/** The most that a record holds, rounded down to a multiple of eight. */
export const MAX_CONTENT = 0xfff8

/** The content of an END_REQUEST record, or a piece of that of a STDOUT or STDERR record. */
export interface Piece {
  type: typeof END_REQUEST | typeof STDOUT | typeof STDERR
  content: Buffer
}

function header(type: number, length: number): string {
  return String.fromCharCode(VERSION, type, 0, REQUEST_ID, length >> 8, length & 0xff, 0, 0)
}

/** Section 3.4. */
function lengthOf({ length }: string): string {
  if (length < 0x80) return String.fromCharCode(length)
  return String.fromCharCode(
    0x80 | (length >>> 24),
    (length >> 16) & 0xff,
    (length >> 8) & 0xff,
    length & 0xff,
  )
}

function paramRecords(content: string): string {
  let records = ''
  for (let at = 0; at < content.length; at += MAX_CONTENT) {
    const part = content.slice(at, at + MAX_CONTENT)
    records += header(PARAMS, part.length) + part
  }
  return records
}

/** The records that open a request: all of it, if it has no body. The variables are byte strings. */
export function requestRecords(variables: Record<string, string>, hasBody: boolean): Buffer {
  let records = header(BEGIN_REQUEST, 8) + String.fromCharCode(0, RESPONDER, 0, 0, 0, 0, 0, 0)
  let pairs = ''
  for (const [name, value] of Object.entries(variables)) {
    const pair = lengthOf(name) + lengthOf(value) + name + value
    // PHP parses each record alone, so a pair spans two only if it must.
    if (pairs.length + pair.length > MAX_CONTENT) {
      records += paramRecords(pairs)
      pairs = ''
    }
    pairs += pair
  }
  records += paramRecords(pairs) + header(PARAMS, 0)
  return Buffer.from(hasBody ? records : records + header(STDIN, 0), 'latin1')
}

/** What stands before `length` bytes of the body. Zero ends it. */
export function stdinHeader(length: number): Buffer {
  return Buffer.from(header(STDIN, length), 'latin1')
}

/** Reads a responder's records, however they are split. It copies and holds no output. */
export class RecordParser {
  private readonly header = Buffer.alloc(HEADER_BYTES)
  private filled = 0
  private content = 0
  private padding = 0
  private end: Buffer[] = []

  /** What is left of the record that the next byte belongs to. */
  private get remaining(): number {
    return this.content + this.padding
  }

  /** Gives the pieces in a chunk, and throws at bytes that are no FastCGI. */
  *push(chunk: Buffer): Generator<Piece, void> {
    for (let at = 0; at < chunk.length; ) {
      if (this.remaining === 0) {
        const copied = chunk.copy(this.header, this.filled, at, at + HEADER_BYTES - this.filled)
        at += copied
        this.filled = (this.filled + copied) % HEADER_BYTES
        if (this.filled === 0) this.beginRecord()
      } else if (this.content === 0) {
        const skipped = Math.min(this.padding, chunk.length - at)
        at += skipped
        this.padding -= skipped
      } else {
        const content = chunk.subarray(at, at + this.content)
        const type = this.header[1] as Piece['type']
        at += content.length
        this.content -= content.length
        if (type !== END_REQUEST) yield { type, content }
        else if (this.end.push(content) && this.content === 0)
          yield { type, content: Buffer.concat(this.end.splice(0)) }
      }
    }
  }

  private beginRecord(): void {
    const { header } = this
    const type = header[1]
    this.content = header.readUInt16BE(4)
    this.padding = header[6] as number
    const known = type === STDOUT || type === STDERR || (type === END_REQUEST && this.content === 8)
    if (header[0] === VERSION && known && header.readUInt16BE(2) === REQUEST_ID) return
    const advice = header.toString('latin1').startsWith('HTTP/')
      ? 'It speaks HTTP, so use fromProxy'
      : 'Check the address'
    throw new Error(
      `it sent ${header.toString('hex')} in place of a FastCGI record for this request. ${advice}`,
    )
  }
}
