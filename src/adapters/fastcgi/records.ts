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
const KEEP_CONN = 1
const HEADER_BYTES = 8
const END_BYTES = 8
const MAX_ID = 0xffff

/** The most that a record holds, rounded down to a multiple of eight. */
export const MAX_CONTENT = 0xfff8

/** The content of an END_REQUEST record, or a piece of that of a STDOUT or STDERR record. An empty one ends its stream. */
export interface Piece {
  type: typeof END_REQUEST | typeof STDOUT | typeof STDERR
  content: Buffer
}

function header(type: number, id: number, length: number): string {
  return String.fromCharCode(VERSION, type, id >> 8, id & 0xff, length >> 8, length & 0xff, 0, 0)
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

function paramRecords(id: number, content: string): string {
  let records = ''
  for (let at = 0; at < content.length; at += MAX_CONTENT) {
    const part = content.slice(at, at + MAX_CONTENT)
    records += header(PARAMS, id, part.length) + part
  }
  return records
}

export interface Opening {
  id: number
  /** As byte strings. */
  variables: Record<string, string>
  hasBody: boolean
  /** Whether the server is to leave the connection open afterwards. */
  keep: boolean
}

/** The records that open a request, as a byte string: all of it, if it has no body. */
export function requestRecords({ id, variables, hasBody, keep }: Opening): string {
  let records =
    header(BEGIN_REQUEST, id, 8) + String.fromCharCode(0, RESPONDER, keep ? KEEP_CONN : 0, 0, 0, 0, 0, 0)
  let pairs = ''
  for (const name of Object.keys(variables)) {
    const value = variables[name] as string
    const pair = lengthOf(name) + lengthOf(value) + name + value
    // PHP parses each record alone, so a pair spans two only if it must.
    if (pairs.length + pair.length > MAX_CONTENT) {
      records += paramRecords(id, pairs)
      pairs = ''
    }
    pairs += pair
  }
  records += paramRecords(id, pairs) + header(PARAMS, id, 0)
  return hasBody ? records : records + stdinHeader(id, 0)
}

/** What stands before `length` bytes of the body, as a byte string. Zero ends it. */
export function stdinHeader(id: number, length: number): string {
  return header(STDIN, id, length)
}

/** Reads a responder's records, however they are split. It copies and holds no output. */
export class RecordParser {
  private readonly header = Buffer.alloc(HEADER_BYTES)
  private filled = 0
  private content = 0
  private padding = 0
  private end: Buffer[] = []
  private id = 0
  private previousId: number | undefined = undefined

  /** What is left of the record that the next byte belongs to. */
  private get remaining(): number {
    return this.content + this.padding
  }

  /**
   * Gives the id of the next request. It differs from the last, as what a script prints after `fastcgi_finish_request`
   * still comes, and must not reach the next client.
   */
  nextRequest(): number {
    this.previousId = this.id || undefined
    this.id = (this.id % MAX_ID) + 1
    this.skipRecord()
    return this.id
  }

  /** Gives the pieces in a chunk, and throws at bytes that are no FastCGI. */
  *push(chunk: Buffer): Generator<Piece, void> {
    for (let at = 0; at < chunk.length; ) {
      if (this.remaining === 0) {
        while (at < chunk.length && this.filled < HEADER_BYTES)
          this.header[this.filled++] = chunk[at++] as number
        this.filled %= HEADER_BYTES
        if (this.filled === 0 && this.beginRecord() && this.content === 0) {
          yield { type: this.header[1] as Piece['type'], content: chunk.subarray(0, 0) }
        }
      } else if (this.content === 0) {
        const skipped = Math.min(this.padding, chunk.length - at)
        at += skipped
        this.padding -= skipped
      } else {
        const content = chunk.subarray(at, at + this.content)
        const type = this.header[1] as Piece['type']
        at += content.length
        this.content -= content.length
        if (type !== END_REQUEST || content.length === END_BYTES) yield { type, content }
        else if (this.end.push(content) && this.content === 0)
          yield { type, content: Buffer.concat(this.end.splice(0)) }
      }
    }
  }

  private skipRecord(): void {
    this.padding = this.remaining
    this.content = 0
    this.end = []
  }

  /** Returns whether the record belongs to the current request. */
  private beginRecord(): boolean {
    const { header } = this
    const type = header[1]
    this.content = header.readUInt16BE(4)
    this.padding = header[6] as number
    const known = type === STDOUT || type === STDERR || (type === END_REQUEST && this.content === END_BYTES)
    const id = header.readUInt16BE(2)
    if (header[0] === VERSION && known && (id === this.id || id === this.previousId)) {
      if (id !== this.id) this.skipRecord()
      return id === this.id
    }
    const advice = header.toString('latin1').startsWith('HTTP/')
      ? 'It speaks HTTP, so use fromProxy'
      : 'Check the address'
    throw new Error(
      `it sent ${header.toString('hex')} in place of a FastCGI record for this request. ${advice}`,
    )
  }
}
