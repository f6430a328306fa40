import type { Buffer } from 'node:buffer'
import { buildEnviron } from '../../environ/build-environ.js'
import { asByteString } from '../../environ/encoding.js'
import { rawPath } from '../../environ/paths.js'
import { lowerName } from '../../protocol/headers.js'
import type { SendMessage } from '../../protocol/messages.js'
import type { ConnectionScope, Extensions, Header, HttpScope } from '../../protocol/scope.js'

/** The extensions whose messages the worker can pass on. */
const RELAYED = [
  'http.response.trailers',
  'http.response.pathsend',
  'http.response.early_hint',
  'websocket.http.response',
]

// A host gives every request the same object.
const relayedOf = /* @__PURE__ */ new WeakMap<Extensions, Extensions>()

function relayed(offered: Extensions | undefined): Extensions {
  if (!offered) return {}
  let extensions = relayedOf.get(offered)
  if (!extensions) {
    extensions = Object.fromEntries(
      RELAYED.filter((name) => offered[name]).map((name) => [name, offered[name]]),
    )
    if (Object.isFrozen(offered)) relayedOf.set(offered, extensions)
  }
  return extensions
}

/** The keys of a scope that the specification has. worker/asgi_messages.py makes the scope of them. */
export function encodeScope(scope: ConnectionScope): string {
  return JSON.stringify({
    type: scope.type,
    http_version: scope.http_version,
    method: scope.type === 'http' ? scope.method : undefined,
    scheme: scope.scheme,
    path: scope.path,
    raw_path: rawPath(scope),
    query_string: asByteString(scope.query_string ?? ''),
    root_path: scope.root_path ?? '',
    headers: scope.headers,
    client: scope.client ?? null,
    server: scope.server ?? null,
    subprotocols: scope.type === 'websocket' ? scope.subprotocols : undefined,
    extensions: relayed(scope.extensions),
  })
}

export function encodeEnviron(scope: HttpScope): string {
  const environ: Record<string, string | undefined> = buildEnviron(scope)
  // The chunks are gone, and some frameworks would look for them.
  if (environ.HTTP_TRANSFER_ENCODING !== undefined) environ.HTTP_TRANSFER_ENCODING = undefined
  // `OPTIONS *`. A PATH_INFO is empty or begins with a slash (RFC 3875, 4.1.5).
  if (environ.PATH_INFO === '*') environ.PATH_INFO = ''
  return JSON.stringify(environ)
}

/** A `message` frame. Its header names go to lower case, as middleware expects, and keep their spelling on the wire. */
export function decodeMessage(payload: Buffer): SendMessage {
  const message = JSON.parse(payload.toString()) as SendMessage & {
    headers?: Header[]
    header_names?: string[]
  }
  const { headers = [] } = message
  for (const header of headers) {
    const name = lowerName(header[0]) ?? header[0]
    if (name === header[0]) continue
    message.header_names ??= headers.map(([spelling]) => spelling)
    header[0] = name
  }
  return message
}
