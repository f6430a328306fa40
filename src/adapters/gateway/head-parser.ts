import type { Buffer } from 'node:buffer'
import { decodeEnviron } from '../../environ/encoding.js'
import { AsgiError, show } from '../../protocol/errors.js'
import { getHeader, lowerName } from '../../protocol/headers.js'
import type { Header } from '../../protocol/scope.js'
import { trimBlanks } from '../../protocol/states/legal-head.js'

/** The head of a CGI response (RFC 3875, 6). */
export interface CgiHead {
  /** `undefined` if the script gave none. */
  status: number | undefined
  reason: string | undefined
  headers: Header[]
  /** How the script spelled the names. */
  names: string[]
  /** Whether it began with an HTTP status line, as that of an `nph-` script does (RFC 3875, 5). */
  nph: boolean
  /** What was wrong with it, and what was done about that, for the log. */
  flaws: string[]
}

const LF = 0x0a
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/
const UTF_16 = /^(?:\xff\xfe|\xfe\xff)/
const UNUSUAL = /[^\t\x20-\x7e]/
const CONTROL = /[^\t\x20-\x7e\x80-\xff]/g
// What nginx takes for a name, which is more than a client would.
const LOOSE_NAME = /^[!-~\x80-\xff]+$/
const MAX_FLAWS = 10
const PROTOCOL = /^HTTP\/\d(?:\.\d)? +/
const STATUS = /^([1-9]\d\d)([ \t]*)(.*)$/
const SINGLE = new Set(['status', 'location', 'content-type', 'content-length'])

/** Reads a head from a script's output, however that is split. It takes what nginx takes, and notes what was wrong. */
export class HeadParser {
  private readonly script: string
  private readonly maxBytes: number
  private size = 0
  private line = ''
  private first = true
  private headers: Header[] = []
  private names: string[] = []
  /** What follows the protocol in an HTTP status line. */
  private statusLine: string | undefined = undefined
  private readonly flaws: string[] = []

  /** `script` names the source in errors. */
  constructor(script: string, maxBytes: number) {
    this.script = script
    this.maxBytes = maxBytes
  }

  /** Whether there have been lines, and none of them was a header. */
  get doubtful(): boolean {
    return !this.first && this.headers.length === 0 && this.statusLine === undefined
  }

  /** Takes more output. Once the head is whole, gives it and the start of the body. */
  push(chunk: Buffer): { head: CgiHead; rest: Buffer } | undefined {
    for (let start = 0; start < chunk.length; ) {
      const end = chunk.indexOf(LF, start) + 1 || chunk.length
      this.size += end - start
      if (this.size > this.maxBytes) {
        throw this.invalid(
          `it is longer than ${this.maxBytes} bytes`,
          'End it with a blank line, or raise maxHeadBytes',
        )
      }
      this.line += chunk.toString('latin1', start, end)
      start = end
      const head = chunk[end - 1] === LF ? this.endLine() : undefined
      if (head) return { head, rest: chunk.subarray(end) }
    }
    return undefined
  }

  /** The error for output that has ended before the head did. `how` tells how the script ended. */
  incomplete(how: string): AsgiError {
    if (this.size === 0) return this.invalid(`${how} with no output`, 'Its stderr may say why')
    if (/\r./.test(this.line)) return this.invalid('its lines end in CR alone', 'End them in LF or CRLF')
    if (this.doubtful) return this.invalid(`${how}, and none of its lines is of the form "Name: value"`)
    return this.invalid(
      `${how} before the blank line that ends it${this.line && `, after ${quote(this.line)}`}`,
    )
  }

  private endLine(): CgiHead | undefined {
    let end = this.line.length - 1
    while (this.line[end - 1] === '\r') end--
    // A program that prints CRLF on Windows in text mode gives two CRs.
    if (end < this.line.length - 2) this.note('Its head has lines that end in more than one CR')
    let line = this.line.slice(0, end)
    this.line = ''
    const { first } = this
    this.first = false
    if (line === '') return this.endHead()
    if (UNUSUAL.test(line)) line = this.cleaned(line, first)
    // A byte-order mark on a line of its own does not end the head.
    if (line === '') return undefined
    if (!line.startsWith('HTTP/')) this.addField(line)
    else if (first && PROTOCOL.test(line)) this.statusLine = trimBlanks(line.replace(PROTOCOL, ''))
    else this.note(`${quote(line)} is no header, and is dropped`)
    return undefined
  }

  private cleaned(given: string, first: boolean): string {
    if (first && UTF_16.test(given)) throw this.invalid('it is in UTF-16', 'Print it in ASCII or UTF-8')
    const line = first ? given.replace(BYTE_ORDER_MARK, '') : given
    if (line !== given) this.note('A byte-order mark stands before its head, and is skipped')
    if (line.includes('\r') || line.includes('\0'))
      throw this.invalid(`${quote(line)} holds a control character`)
    const clean = line.replace(CONTROL, ' ')
    if (clean !== line) this.note(`${quote(line)} holds a control character, which is sent as a space`)
    return clean
  }

  private addField(line: string): void {
    const colon = line.indexOf(':')
    const spelling = colon < 0 ? line : line.slice(0, colon)
    const name = colon < 0 ? undefined : lowerName(spelling)
    if (name === undefined) {
      if (!LOOSE_NAME.test(spelling)) throw this.invalid(`${quote(line)} is not of the form "Name: value"`)
      this.note(`${quote(line)} is no header, and is dropped`)
      return
    }
    const value = trimBlanks(line.slice(colon + 1))
    if (SINGLE.has(name) && !this.admitsSingle(name, spelling, value)) return
    this.headers.push([name, value])
    this.names.push(spelling)
  }

  /** Of two values, nginx takes the last Content-Type, and the first Status and Location. */
  private admitsSingle(name: string, spelling: string, value: string): boolean {
    const earlier = getHeader(this.headers, name)
    // An empty field counts as absent (RFC 3875, 6.3).
    if (value === '' || value === earlier) return false
    if (name === 'content-length' && !/^\d{1,15}$/.test(value)) {
      throw this.invalid(`Content-Length is ${quote(value)}`, 'Print a whole number of bytes')
    }
    if (earlier === undefined) return true
    const problem = `${spelling} is both ${quote(earlier)} and ${quote(value)}`
    if (name === 'content-length') throw this.invalid(problem, 'Print it once')
    const lastCounts = name === 'content-type'
    this.note(`${problem}, and the ${lastCounts ? 'last' : 'first'} counts`)
    if (lastCounts) this.remove(name)
    return lastCounts
  }

  /** Takes a field out of the head, and gives its value. */
  private remove(name: string): string | undefined {
    const at = this.headers.findIndex((header) => header[0] === name)
    if (at < 0) return undefined
    this.names.splice(at, 1)
    return this.headers.splice(at, 1)[0]?.[1]
  }

  private endHead(): CgiHead | undefined {
    const { headers, names, flaws, statusLine } = this
    const nph = statusLine !== undefined
    const given = this.remove('status') ?? statusLine
    if (given === undefined) return { status: undefined, reason: undefined, headers, names, nph, flaws }

    const [, code, gap, reason] = STATUS.exec(given) ?? []
    const status = Number(code)
    if (nph && status < 200 && status !== 101) {
      // An interim response, with the final one to follow.
      this.first = true
      this.statusLine = undefined
      this.headers = []
      this.names = []
      return undefined
    }
    if (!(status >= 200))
      throw this.invalid(`its status is ${quote(given)}`, 'Print one like "404 Not Found"')
    if (reason && !gap) this.note(`Its status is ${quote(given)}, and is taken as ${status}`)
    return { status, reason: (gap && reason) || undefined, headers, names, nph, flaws }
  }

  private note(flaw: string): void {
    if (this.flaws.length < MAX_FLAWS && !this.flaws.includes(flaw)) this.flaws.push(flaw)
  }

  private invalid(
    problem: string,
    advice = 'Print header lines such as "Content-Type: text/html", then a blank line, before anything else',
  ): AsgiError {
    return new AsgiError(
      'ERR_ASGI_CGI_HEAD',
      `${show(this.script)} gave no valid head: ${problem}. ${advice}.`,
    )
  }
}

function quote(bytes: string): string {
  return show(decodeEnviron(bytes))
}
