/** A name in lower case and a value, both byte strings: one character for each byte. */
export type Header = [name: string, value: string]

/** What lifespan start-up has stored. Each connection gets a shallow copy. */
export type State = Record<string, unknown>

/** What the router matched: text for `:name`, a list of segments for `*name`. */
export type PathParams = Record<string, string | string[]>

/** What the host can do beyond the core protocol. A key is there only if the host supports it. */
export interface Extensions {
  readonly 'http.response.trailers'?: object
  readonly 'http.response.pathsend'?: { readonly ranges?: boolean }
  readonly 'http.response.early_hint'?: object
  readonly 'http.response.abort'?: object
  readonly 'websocket.http.response'?: object
  readonly [name: string]: object | undefined
}

/** The host's own objects, such as Node's `req` or a Worker's `env`. */
export interface Platform {
  readonly name: string
  readonly [key: string]: unknown
}

export interface AsgiVersion {
  readonly version: string
  readonly spec_version?: string
}

interface ConnectionFields {
  asgi: AsgiVersion
  /** `1.0`, `1.1` or `2`. */
  http_version: string
  scheme: string
  /** Decoded text, without the query. It includes `root_path`. */
  path: string
  /** The path as received, a byte string. */
  raw_path?: string | null
  /** What follows the `?`, still encoded, a byte string. */
  query_string: string
  /** Where the app is mounted: empty, or a prefix of `path` that ends at a segment. */
  root_path: string
  headers: Header[]
  client?: [host: string, port: number] | null
  /** On a unix socket: its path and `null`. */
  server?: [host: string, port: number | null] | null
  state?: State
  extensions?: Extensions
  path_params?: PathParams
  /** How the client spelled the names in `headers`. */
  header_names?: string[]
  /** The request target, when `raw_path` and `query_string` cannot rebuild it: absolute form or a bare `?`. */
  raw_target?: string
  platform?: Platform
}

export interface HttpScope extends ConnectionFields {
  type: 'http'
  method: string
}

export interface WebSocketScope extends ConnectionFields {
  type: 'websocket'
  subprotocols: string[]
}

export interface LifespanScope {
  type: 'lifespan'
  asgi: AsgiVersion
  state?: State
}

export type ConnectionScope = HttpScope | WebSocketScope
export type Scope = ConnectionScope | LifespanScope

export const CONNECTION_VERSION: AsgiVersion = /* @__PURE__ */ Object.freeze({
  version: '3.0',
  spec_version: '2.5',
})
export const LIFESPAN_VERSION: AsgiVersion = /* @__PURE__ */ Object.freeze({
  version: '3.0',
  spec_version: '2.0',
})

/** Whether the client's connection is encrypted. */
export function isSecure(scope: ConnectionScope): boolean {
  return scope.scheme === 'https' || scope.scheme === 'wss'
}

/** The HTTP request that opens a websocket. It offers no extension, as a denial can use none. */
export function handshakeScope(scope: WebSocketScope): HttpScope {
  return { ...scope, type: 'http', method: 'GET', scheme: isSecure(scope) ? 'https' : 'http', extensions: {} }
}

/** The websocket that a handshake asks for. Key by key, as a copy with a key left out gets a hidden class of its own. */
export function websocketScope(request: HttpScope, subprotocols: string[]): WebSocketScope {
  return {
    type: 'websocket',
    asgi: request.asgi,
    http_version: request.http_version,
    scheme: isSecure(request) ? 'wss' : 'ws',
    path: request.path,
    raw_path: request.raw_path,
    raw_target: request.raw_target,
    query_string: request.query_string,
    root_path: request.root_path,
    path_params: request.path_params,
    // A copy has no spare room, and a server may hold many thousands.
    headers: request.headers.slice(),
    header_names: request.header_names?.slice(),
    subprotocols: subprotocols.slice(),
    client: request.client,
    server: request.server,
    state: request.state,
    extensions: request.extensions,
    platform: request.platform,
  }
}
