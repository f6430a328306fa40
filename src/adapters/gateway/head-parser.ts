import type { Buffer } from 'node:buffer'
import { decodeEnviron } from '../../environ/encoding.js'
import { AsgiError, show } from '../../protocol/errors.js'
import { getHeader, lowerName } from '../../protocol/headers.js'
import type { Header } from '../../protocol/scope.js'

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
}

const LF = 0x0a
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/
const UTF_16 = /^(?:\xff\xfe|\xfe\xff)/
const CONTROL = /[^\t\x20-\x7e\x80-\xff]/
const PROTOCOL = /^HTTP\/\d(?:\.\d)? +/
const STATUS = /^([1-9]\d\d)(?:[ \t]+(.*))?$/
const SINGLE = new Set(['status', 'location', 'content-type', 'content-length'])

/** Reads a head from a script's output, however that is split. */
export class HeadParser {
  private readonly script: string
  private readonly maxBytes: number
  private size = 0
  private line = ''
  private first = true
  private nph = false
  private headers: Header[] = []
  private names: string[] = []

  /** `script` names the source in errors. */
  constructor(script: string, maxBytes: number) {
    this.script = script
    this.maxBytes = maxBytes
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
    return this.invalid(
      `${how} before the blank line that ends it${this.line && `, after ${quote(this.line)}`}`,
    )
  }

  private endLine(): CgiHead | undefined {
    let line = this.line.slice(0, this.line.endsWith('\r\n') ? -2 : -1)
    this.line = ''
    if (this.first) {
      this.first = false
      if (UTF_16.test(line)) throw this.invalid('it is in UTF-16', 'Print it in ASCII or UTF-8')
      line = line.replace(BYTE_ORDER_MARK, '')
      this.nph = PROTOCOL.test(line)
      line = line.replace(PROTOCOL, 'Status: ')
    }
    if (line === '') return this.endHead()
    this.addField(line)
    return undefined
  }

  private addField(line: string): void {
    const colon = line.indexOf(':')
    const spelling = line.slice(0, Math.max(colon, 0))
    const name = lowerName(spelling)
    if (name === undefined) throw this.invalid(`${quote(line)} is not of the form "Name: value"`)
    if (CONTROL.test(line)) throw this.invalid(`${quote(line)} holds a control character`)
    const value = trimBlanks(line.slice(colon + 1))
    const earlier = SINGLE.has(name) ? getHeader(this.headers, name) : undefined
    // An empty field counts as absent (RFC 3875, 6.3).
    if (value === '' || value === earlier) return
    if (earlier !== undefined) {
      throw this.invalid(`${spelling} is both ${quote(earlier)} and ${quote(value)}`, 'Print it once')
    }
    if (name === 'content-length' && !/^\d{1,15}$/.test(value)) {
      throw this.invalid(`Content-Length is ${quote(value)}`, 'Print a whole number of bytes')
    }
    this.headers.push([name, value])
    this.names.push(spelling)
  }

  private endHead(): CgiHead | undefined {
    const { headers, names, nph } = this
    if (headers.length === 0) throw this.invalid('it has no field')
    const at = headers.findIndex(([name]) => name === 'status')
    if (at < 0) return { status: undefined, reason: undefined, headers, names, nph }

    const given = (headers[at] as Header)[1]
    const [, code, reason] = STATUS.exec(given) ?? []
    const status = Number(code)
    if (nph && status < 200 && status !== 101) {
      // An interim response, with the final one to follow.
      this.first = true
      this.headers = []
      this.names = []
      return undefined
    }
    if (!(status >= 200))
      throw this.invalid(`its status is ${quote(given)}`, 'Print one like "404 Not Found"')
    return { status, reason, headers: headers.toSpliced(at, 1), names: names.toSpliced(at, 1), nph }
  }

  private invalid(problem: string, advice?: string): AsgiError {
    return invalidHead(this.script, problem, advice)
  }
}

export function invalidHead(
  script: string,
  problem: string,
  advice = 'Print header lines such as "Content-Type: text/html", then a blank line, before anything else',
): AsgiError {
  return new AsgiError('ERR_ASGI_CGI_HEAD', `${show(script)} gave no valid head: ${problem}. ${advice}.`)
}

function quote(bytes: string): string {
  return show(decodeEnviron(bytes))
}

/** `trim` would also take the byte A0, which ends `à` in UTF-8. */
function trimBlanks(value: string): string {
  let end = value.length
  while (value[end - 1] === ' ' || value[end - 1] === '\t') end--
  return value.slice(0, end).replace(/^[ \t]+/, '')
}
