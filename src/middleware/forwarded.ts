import { isIPv4, isIPv6 } from 'node:net'
import { type Authority, parseAuthority } from '../environ/authority.js'
import type { Header } from '../protocol/scope.js'
import { type ProxyTrust, UNIX_PEER } from './proxy-trust.js'

/** What the trusted proxies say of a request. A key is missing where they say nothing. */
export interface Forwarding {
  /** `null` if a proxy does not know the address, or hides it. */
  client?: [host: string, port: number] | null
  secure?: boolean
  host?: Authority
  port?: number
  /** Still percent-encoded, with no slash at the end. */
  prefix?: string
  /** The believed headers, less what the client itself had put in them. */
  headers: Header[]
}

/** Its message is the name of the header. */
export class MalformedHeader extends Error {}

type Claims = Partial<Record<string, string>>

// RFC 7239, 4: one pair, or none, and what ends it. Proxies also leave a host's port or an address unquoted.
const PAIR = /[ \t]*(?:([\w!#$%&'*+.^`|~-]+)=(?:([^\s",;=]+)|"((?:[^"\\]|\\.)*)")[ \t]*)?([,;]|$)/y
// RFC 7239, 6.
const NODE = /^(?:\[([^\]]+)\]|([^:]+))(?::(?:(\d{1,5})|_[\w.-]+))?$/
const HIDDEN = /^(?:unknown|_[\w.-]+)$/i
// An empty or dot segment would turn a redirect below the prefix into one to another host or path.
const PREFIX = /^(?:\/(?!(?:\.|%2e){1,2}(?:\/|$))[\w\-.~!$&'()*+;=:@%\x80-\xff]+)*$/i

/** Reads the headers of a trusted peer. Throws `MalformedHeader`. */
export function readForwarding(headers: readonly Header[], trust: ProxyTrust): Forwarding {
  const lines = new Map<string, string>()
  for (const [name, value] of headers) {
    if (trust.headers.has(name)) lines.set(name, lines.has(name) ? `${lines.get(name)}, ${value}` : value)
  }
  const standard = lines.get('forwarded')
  return standard === undefined ? readXForwarded(lines, trust) : readStandard(standard, trust)
}

function readXForwarded(lines: Map<string, string>, trust: ProxyTrust): Forwarding {
  const depth = believedDepth(split(lines.get('x-forwarded-for')).map(unquote), trust, 'x-forwarded-for')
  const claims: Claims = {}
  const headers: Header[] = []
  for (const [name, line] of lines) {
    const believed = split(line).slice(-depth)
    if (believed[0] === undefined) continue
    claims[name.slice('x-forwarded-'.length)] = unquote(believed[0])
    headers.push([name, believed.join(', ')])
  }
  return interpret(claims, headers, (key) => `x-forwarded-${key}`)
}

function readStandard(line: string, trust: ProxyTrust): Forwarding {
  const elements = parseElements(line)
  const nodes = elements.map(({ claims }) => claims.for ?? 'unknown')
  const believed = elements.slice(-believedDepth(nodes, trust, 'forwarded'))
  // The proxy nearest to the client knows best, and those behind it fill in what it leaves out.
  const first = (key: string): string | undefined => believed.find(({ claims }) => claims[key])?.claims[key]
  const node = believed[0]?.claims.for ?? (believed.length > 1 ? 'unknown' : undefined)
  const headers: Header[] = believed[0] ? [['forwarded', believed.map(({ text }) => text).join(', ')]] : []
  return interpret({ for: node, proto: first('proto'), host: first('host') }, headers, () => 'forwarded')
}

/** How many entries, from the right, trusted proxies have written. Those to their left are the client's own. */
function believedDepth(nodes: readonly string[], trust: ProxyTrust, header: string): number {
  let depth = 1
  for (; depth < nodes.length; depth++) {
    const node = nodes.at(-depth) as string
    if (!trust.trustsHop(node === UNIX_PEER ? node : parseNode(node, header)?.[0], depth)) break
  }
  return depth
}

function interpret(claims: Claims, headers: Header[], headerOf: (key: string) => string): Forwarding {
  const read = <T>(key: string, parse: (text: string) => T | undefined): T | undefined => {
    const text = claims[key]
    if (text === undefined) return undefined
    const value = parse(text)
    if (value === undefined) throw new MalformedHeader(headerOf(key))
    return value
  }
  return {
    client: read('for', (text) => parseNode(text, headerOf('for'))),
    secure: read('proto', (text) => (/^(?:http|ws)s?$/i.test(text) ? /s$/i.test(text) : undefined)),
    host: read('host', parseAuthority),
    port: read('port', (text) => parseAuthority(`host:${text}`)?.port || undefined),
    prefix: read('prefix', (text) => PREFIX.exec(text.replace(/\/$/, ''))?.[0]),
    headers,
  }
}

function parseNode(node: string, header: string): [host: string, port: number] | null {
  if (isIPv4(node) || isIPv6(node)) return [node, 0]
  const [, bracketed, plain = '', port = '0'] = NODE.exec(node) ?? []
  if (node === UNIX_PEER || HIDDEN.test(plain)) return null
  if (!(bracketed ? isIPv6(bracketed) : isIPv4(plain)) || Number(port) > 65535)
    throw new MalformedHeader(header)
  return [bracketed ?? plain, Number(port)]
}

function parseElements(line: string): { claims: Claims; text: string }[] {
  const elements = []
  let claims: Claims | undefined
  let start = 0
  PAIR.lastIndex = 0
  for (let end = ','; end; ) {
    const match = PAIR.exec(line)
    const key = match?.[1]?.toLowerCase()
    if (!match || (key && claims?.[key] !== undefined)) throw new MalformedHeader('forwarded')
    if (key) {
      claims ??= Object.create(null) as Claims
      claims[key] = match[2] ?? match[3]?.replace(/\\(.)/g, '$1')
    }
    end = match[4] as string
    if (end === ';') continue
    if (claims) elements.push({ claims, text: line.slice(start, PAIR.lastIndex - end.length).trim() })
    claims = undefined
    start = PAIR.lastIndex
  }
  return elements
}

function split(line = ''): string[] {
  return line
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean)
}

function unquote(member: string): string {
  return /^"([^"]+)"$/.exec(member)?.[1] ?? member
}
