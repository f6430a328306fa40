import { type HeadersLike, invalidOption } from '../../protocol/errors.js'
import { checkHeaders, toHeaderPairs } from '../../protocol/headers.js'
import { handled } from '../../protocol/promises.js'
import type { ConnectionScope, Header } from '../../protocol/scope.js'

/** Headers for the upstream. `undefined` only removes the client's header of that name. */
export type ProxyHeaders = HeadersLike | Record<string, string | readonly string[] | undefined>

export type HeadersOption = ProxyHeaders | ((scope: ConnectionScope) => ProxyHeaders | undefined)

/** What the `headers` option gives for one request. */
export interface OwnHeaders {
  headers: readonly Header[]
  /** The names that it sets or removes, in their plain spelling. */
  names: readonly string[]
}

const FRAMING = /^(?:content-length|transfer-encoding|connection|upgrade)$/
// What the proxy says for itself. CGI programs take `Proxy` for their own setting.
const WITHHELD =
  /^(?:host|content-length|expect|proxy|forwarded|x-forwarded-(?:for|host|port|prefix|proto|protocol|scheme|ssl))$/
// In any but the plain spelling. gunicorn takes `SCRIPT_NAME` and its like from a proxy as they are, and the others could
// pass a filter in front that knows only one spelling.
const WITHHELD_IF_DISGUISED =
  /^(?:script-name|path-info|remote-(?:user|addr|host|port)|transfer-encoding|x-forwarded-.*|x-real-ip)$/
const PUNCTUATION = /[^a-z0-9-]/

/** Servers with an environ read `_` as `-`, and PHP and lighttpd read other punctuation so too. */
function plainSpelling(name: string): string {
  return PUNCTUATION.test(name) ? name.split(PUNCTUATION).join('-') : name
}

/** The fields of a client's head or trailers that the upstream could not take for the word of the proxy. */
export function withoutForgeries(fields: readonly Header[], own: OwnHeaders): Header[] {
  return fields.filter(([name]) => {
    const plain = plainSpelling(name)
    if (WITHHELD.test(plain) || own.names.includes(plain)) return false
    return plain === name || !WITHHELD_IF_DISGUISED.test(plain)
  })
}

/** Checks the `headers` option, and gives what reads it for a request. */
export function ownHeaders(option: HeadersOption | undefined): (scope: ConnectionScope) => OwnHeaders {
  if (typeof option === 'function') return (scope) => checked(option(scope))
  const fixed = checked(option)
  return () => fixed
}

function checked(given: ProxyHeaders = []): OwnHeaders {
  if (typeof given !== 'object' || given === null || given instanceof Promise) {
    if (given instanceof Promise) handled(given)
    throw invalidOption('headers', 'an object of strings, or a function that returns one at once', given)
  }
  const rows = Symbol.iterator in given ? [...given] : Object.entries(given)
  const set = rows.filter(([, value]) => value !== undefined)
  const headers = checkHeaders(toHeaderPairs(set as string[][]))
  const framing = headers.find(([name]) => FRAMING.test(name))
  if (framing)
    throw invalidOption('Each name in headers', 'one that the proxy does not set itself', framing[0])
  return { headers, names: rows.map(([name = '']) => plainSpelling(name.toLowerCase())) }
}
