import { ENTRY_LIMITS } from '../adapters/entry/options.js'
import { SPOOL_LIMITS } from '../adapters/gateway/spool.js'
import { WEBSOCKET_LIMITS } from '../adapters/node/to/websocket/options.js'
import { HOST_LIMITS, LIFESPAN_MODES } from '../host/host.js'
import { DEFAULT_PROXY_HEADERS } from '../middleware/proxy-trust.js'
import { ADDRESS_DEFAULTS, SERVER_LIMITS } from '../server/options.js'
import { LOG_FORMATS, LOG_LEVELS } from './log.js'
import {
  HOST,
  integer,
  MODE,
  oneOf,
  PORT,
  ROOT_PATH,
  SIZE,
  SOCKET,
  SWITCH,
  TIME,
  text,
  type ValueKind,
} from './values.js'

export const INTERFACES = ['asgi', 'node', 'fetch', 'wsgi', 'entry'] as const

type Declaration = readonly [kind: ValueKind<unknown>, help: string]

/** Every flag, by its heading in the help. A flag that `serve` takes has the name of that option. */
const GROUPS = {
  App: {
    interface: [
      oneOf(INTERFACES),
      'asgi, node, fetch or wsgi for a bare function; entry to run the file as node does',
    ],
    factory: [SWITCH, 'call the export, and serve what it returns'],
    envFile: [text('file'), 'read variables from a file; a later file and those already set win'],
    rootPath: [ROOT_PATH, 'a prefix that a proxy in front has removed'],
    lightFetch: [SWITCH, 'use a lighter Request and Response, for faster fetch handlers'],
    lifespan: [oneOf(LIFESPAN_MODES), 'auto, on (required) or off'],
  },
  'Programs that listen': {
    entryPort: [integer(0, 65535), 'serve the server that asks for this port, not the first'],
    entryTimeout: [TIME, 'how long the program may take to listen'],
    keepPrefix: [SWITCH, 'leave --root-path in the URL, for an app that knows its base path'],
  },
  Listening: {
    host: [HOST, 'the address; 0.0.0.0 is all of them'],
    port: [PORT, 'the port; 0 takes a free one'],
    uds: [SOCKET, 'a unix socket, in place of a port'],
    udsMode: [MODE, 'the permissions of the unix socket'],
    udsGroup: [text('group'), 'the group of the unix socket'],
    fd: [integer(0), 'an inherited socket, in place of a port'],
    tlsCert: [text('file'), 'serve HTTPS with this PEM certificate chain'],
    tlsKey: [text('file'), 'the PEM key of the certificate'],
    http2: [SWITCH, 'serve HTTP/2 beside HTTP/1.1'],
  },
  Processes: {
    workers: [integer(1, 1024), 'serve from this many workers; SIGHUP replaces them'],
    reload: [SWITCH, 'replace the workers when a source file changes'],
  },
  Proxies: {
    trustedProxies: [text('list'), 'addresses, CIDR ranges, loopback, unix or *'],
    trustedProxyCount: [integer(1), 'how many proxies stand in front'],
    trustedProxyHeaders: [text('list'), 'the headers that they set'],
  },
  Logs: {
    logLevel: [oneOf(LOG_LEVELS), 'debug, info, warn, error or silent'],
    logFormat: [oneOf(LOG_FORMATS), 'text or json'],
    noAccessLog: [SWITCH, 'write no line for each request'],
  },
  Limits: {
    maxHeaderBytes: [SIZE, 'a larger request head gets 431'],
    headersTimeout: [TIME, 'a slower request head gets 408'],
    maxBodyBytes: [SIZE, 'a larger request body gets 413'],
    maxConcurrency: [integer(0), 'more requests at once get 503'],
    maxMessageBytes: [SIZE, 'a larger websocket message closes with 1009'],
    pingInterval: [TIME, 'between websocket pings'],
    pingTimeout: [TIME, 'a websocket that answers no ping is dropped'],
    keepAliveTimeout: [TIME, 'an idle connection is closed'],
    shutdownTimeout: [TIME, 'at shutdown, what is still open is disconnected'],
    idleGrace: [TIME, 'at shutdown, idle connections are closed'],
  },
  'Python and WSGI': {
    python: [text('path'), 'the interpreter of a Python app, or its virtual environment'],
    threads: [integer(1), 'run a WSGI app on this many threads'],
    spoolMemoryBytes: [SIZE, 'a larger request body goes to disk'],
    maxSpoolBytes: [SIZE, 'a larger request body gets 413'],
  },
} as const satisfies Record<string, Record<string, Declaration>>

export const DEFAULTS = {
  ...ADDRESS_DEFAULTS,
  ...SERVER_LIMITS,
  ...WEBSOCKET_LIMITS,
  ...HOST_LIMITS,
  ...SPOOL_LIMITS,
  entryTimeout: ENTRY_LIMITS.timeout,
  lifespan: LIFESPAN_MODES[0],
  logLevel: 'info',
  logFormat: 'text',
} as const

type Groups = typeof GROUPS
type Entries = {
  [G in keyof Groups]: { [Name in keyof Groups[G]]: [Name, Groups[G][Name]] }[keyof Groups[G]]
}[keyof Groups]
type Given = { [E in Entries as E[0]]?: E[1][0] extends ValueKind<infer T> ? T : never }

/** What the flags and variables say, with the defaults filled in. */
export type Settings = Omit<Given, 'envFile'> &
  Required<Pick<Given, keyof typeof DEFAULTS>> & {
    target: string
    envFiles: string[]
    /** What follows `--`, for the program. */
    args: string[]
    /** The names of the settings that a flag or a variable gave. */
    given: string[]
  }

export interface Flag {
  /** Its key in `Settings`. */
  name: string
  /** As it is typed, such as `--root-path`. */
  long: string
  /** Such as `-p`. */
  short: string | undefined
  /** The first that is set counts. */
  variables: string[]
  group: string
  kind: ValueKind<unknown>
  help: string
  /** The default, as it would be typed. */
  fallback: string | undefined
}

export const VARIABLE_PREFIX = 'ASGI_BRIDGE_'

const SHORT: Record<string, string> = { port: '-p', workers: '-w' }

// It applies only once a proxy is trusted, so it is shown but not filled in.
const SHOWN: Record<string, unknown> = { ...DEFAULTS, trustedProxyHeaders: DEFAULT_PROXY_HEADERS.join(', ') }

export const FLAGS: Flag[] = Object.entries(GROUPS).flatMap(([group, declarations]) =>
  Object.entries<Declaration>(declarations).map(([name, [kind, help]]) => {
    const words = name.split(/(?=[A-Z])/)
    const variable = VARIABLE_PREFIX + words.join('_').toUpperCase()
    return {
      name,
      long: `--${words.join('-').toLowerCase()}`,
      short: SHORT[name],
      variables: name === 'port' ? [variable, 'PORT'] : [variable],
      group,
      kind,
      help,
      fallback: name in SHOWN ? (kind.format ?? String)(SHOWN[name]) : undefined,
    }
  }),
)
