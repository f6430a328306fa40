import { AsgiError, type HeadersLike, invalidMessage, show } from './errors.js'
import type { SentHeaders } from './messages.js'
import type { Header } from './scope.js'

const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/
const NOT_FIELD_CONTENT = /[^\t\x20-\x7e\x80-\xff]/
const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade']

// Clients choose names too, so the cache has a bound and starts afresh when it is full.
const MAX_CACHED_NAMES = 512
const MAX_RECENT_NAMES = 32
const lowerNames = /* @__PURE__ */ new Map<string, string>()

/** A header name in lower case, or `undefined` if it is no token (RFC 9110, 5.6.2). */
export function lowerName(name: string): string | undefined {
  let lower = lowerNames.get(name)
  if (lower === undefined && typeof name === 'string' && TOKEN.test(name)) {
    lower = name.toLowerCase()
    if (lowerNames.size >= MAX_CACHED_NAMES) lowerNames.clear()
    if (name.length <= 64) lowerNames.set(name, lower)
  }
  return lower
}

/** On values as short as most are, a loop is faster than the call into a regular expression. */
function isPlainAscii(value: string): boolean {
  for (let i = 0; i < value.length; i++) {
    const code = value.charCodeAt(i)
    if (code < 0x20 || code > 0x7e) return false
  }
  return true
}

/** What a check notes on its way. */
export interface FieldNotes {
  /** Whether a value has held a byte above ASCII. */
  highBytes: boolean
}

/** Throws unless the value can stand in a head as it is (RFC 9110, 5.5). */
export function checkFieldValue(name: string, value: unknown, notes?: FieldNotes): void {
  if (typeof value === 'string' && isPlainAscii(value)) return
  if (notes) notes.highBytes = true
  if (typeof value === 'string' && !NOT_FIELD_CONTENT.test(value)) return
  throw new AsgiError(
    'ERR_ASGI_INVALID_HEADER',
    `The value of ${name} must be a byte string without CR, LF or other control characters, but got ${show(value)}. ` +
      'Convert numbers to strings and percent-encode other text.',
  )
}

/** Checks the headers of a sent message and gives them with names in lower case. The list is copied only if need be. */
export function checkHeaders(headers: SentHeaders | undefined, notes?: FieldNotes): readonly Header[] {
  if (headers === undefined || headers === null) return []
  if (!Array.isArray(headers)) throw invalidMessage('headers', 'an array of [name, value] pairs', headers)
  let checked = headers as Header[]
  for (let i = 0; i < checked.length; i++) {
    const header = checked[i]
    if (!Array.isArray(header) || header.length !== 2) {
      throw invalidMessage('Each header', 'a [name, value] pair', header)
    }
    const name = lowerName(header[0])
    if (name === undefined) {
      throw new AsgiError(
        'ERR_ASGI_INVALID_HEADER',
        `A header name must be a token, without spaces, colons or line breaks, but got ${show(header[0])}.`,
      )
    }
    checkFieldValue(name, header[1], notes)
    if (name !== header[0]) {
      if (checked === headers) checked = [...checked]
      checked[i] = [name, header[1]]
    }
  }
  return checked
}

/** The first value under a lower-case name. */
export function getHeader(headers: SentHeaders, name: string): string | undefined {
  for (const header of headers) if (header[0] === name) return header[1]
  return undefined
}

/** The members of a comma-separated header, over all its lines, trimmed and in lower case. */
export function headerTokens(headers: SentHeaders, name: string): string[] {
  const tokens: string[] = []
  for (const [key, value = ''] of headers) {
    if (key === name) for (const token of value.split(',')) tokens.push(token.trim().toLowerCase())
  }
  return tokens
}

/** The subprotocols that a handshake offers, in order. Case matters in them (RFC 6455, 11.5). */
export function offeredSubprotocols(headers: readonly Header[]): string[] {
  return headers
    .flatMap(([name, value]) => (name === 'sec-websocket-protocol' ? value.split(',') : []))
    .map((offer) => offer.trim())
    .filter(Boolean)
}

/** Whether a request announces a body (RFC 9112, 6.3). */
export function hasBody(headers: readonly Header[]): boolean {
  for (const header of headers) {
    if (header[0] === 'transfer-encoding' || (header[0] === 'content-length' && Number(header[1]) !== 0))
      return true
  }
  return false
}

/** Whether a request is of no use without its response, so that it need not run once its client has left. */
export function onlyReads(method: string): boolean {
  return method === 'GET' || method === 'HEAD'
}

export function acceptsTrailers(headers: readonly Header[]): boolean {
  return headerTokens(headers, 'te').includes('trailers')
}

/** The headers that may be passed on to another connection (RFC 9110, 7.6.1). */
export function withoutHopByHop(headers: readonly Header[]): Header[] {
  const named = getHeader(headers, 'connection') ? new Set(headerTokens(headers, 'connection')) : undefined
  return headers.filter((header) => !HOP_BY_HOP.includes(header[0]) && !named?.has(header[0]))
}

/** Pairs from any of the forms in which users write headers. */
export function toHeaderPairs(headers: HeadersLike = []): Header[] {
  const rows = Symbol.iterator in headers ? [...headers] : Object.entries(headers)
  return rows.flatMap(([name = '', values = '']) =>
    [values].flat().map((value): Header => [name.toLowerCase(), value]),
  )
}

/** Remembers the name at each place of the last head. Heads are much alike, and a comparison is cheaper than a lookup. */
export class RecentNames {
  private readonly spellings: string[] = []
  private readonly names: string[] = []

  /** The spelling that the place had. */
  at(place: number): string | undefined {
    return this.spellings[place]
  }

  lower(place: number, spelling: string): string {
    if (this.spellings[place] === spelling) return this.names[place] as string
    const name = lowerName(spelling) ?? spelling.toLowerCase()
    if (place < MAX_RECENT_NAMES) {
      this.spellings[place] = spelling
      this.names[place] = name
    }
    return name
  }
}

const recentNames = /* @__PURE__ */ new RecentNames()

/** Pairs from Node's flat `rawHeaders`. Each name's own spelling is added to `spellings`. */
export function fromRawHeaders(raw: readonly string[], spellings?: string[]): Header[] {
  const headers: Header[] = []
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i] as string
    headers.push([recentNames.lower(i >> 1, name), raw[i + 1] as string])
    // The remembered copy has its hash already.
    spellings?.push(recentNames.at(i >> 1) ?? name)
  }
  return headers
}

/** A flat list like Node's `rawHeaders`. A spelling is used only for its own name, as middleware may edit the headers. */
export function toRawHeaders(headers: readonly Header[], spellings?: readonly string[]): string[] {
  const raw: string[] = []
  let byName: Map<string | undefined, string> | undefined
  for (let i = 0; i < headers.length; i++) {
    const header = headers[i] as Header
    let name = header[0]
    if (spellings !== undefined) {
      const spelling = spellings[i]
      if (spelling !== undefined && lowerName(spelling) === name) name = spelling
      else {
        byName ??= new Map(spellings.map((each) => [lowerName(each), each]))
        name = byName.get(name) ?? name
      }
    }
    raw.push(name, header[1])
  }
  return raw
}
