import type { Server } from 'node:http'
import { cannotLoad } from '../../adapters/entry/run-main.js'
import { fromFetch } from '../../adapters/fetch/from/from-fetch.js'
import { type AppKind, appKind, type NodeHandler } from '../../adapters/node/from/app-server.js'
import { type FromNodeOptions, fromNode } from '../../adapters/node/from/from-node.js'
import { fromWsgi } from '../../adapters/wsgi/from/from-wsgi.js'
import type { App } from '../../protocol/app.js'
import { show } from '../../protocol/errors.js'
import type { Settings } from '../flags.js'
import type { Log } from '../log.js'

/** How the command serves one kind of export. */
export interface Kind {
  /** As the log names it. */
  found: string
  /** Serves it with no call of `listen`. One that has none works only through its own `listen`. */
  wrap?(value: never, options: FromNodeOptions, settings: Settings): App
  /** Has it listen, which is where many frameworks finish their set-up. */
  listen?(value: never, port: number, host: string): unknown
  /** Set where no server of a late `listen` can take its place. */
  onServer?: false
  /** Runs at shutdown. */
  close?(value: never): unknown
}

type Does<Name extends string> = Record<Name, (...args: unknown[]) => unknown>

const listen = (app: Does<'listen'>, port: number, host: string): unknown => app.listen(port, host)
const close = (app: Does<'close'>): unknown => app.close()

const KINDS: Record<AppKind | Exclude<Settings['interface'], 'entry' | undefined>, Kind> = {
  asgi: { found: 'an ASGI app', wrap: (app: App) => app, onServer: false },
  node: { found: 'a Node (req, res) handler', wrap: fromNode },
  connect: { found: 'an Express or Connect app', wrap: fromNode, listen },
  koa: {
    found: 'a Koa app',
    wrap: (app: { callback(): NodeHandler }, options) => fromNode(app.callback(), options),
    listen,
  },
  server: { found: 'an http.Server', wrap: fromNode, listen },
  restify: { found: 'a restify server', wrap: fromNode, listen },
  fastify: {
    found: 'a Fastify app',
    wrap: (app: { server: Server }, options) => fromNode(app.server, options),
    listen: (app: Does<'listen'>, port, host) => app.listen({ port, host }),
    close,
  },
  hapi: {
    found: 'a hapi server',
    listen: (server: Does<'start'>) => server.start(),
    close: (server: Does<'stop'>) => server.stop(),
  },
  nest: { found: 'a Nest application', listen, close },
  fetch: { found: 'a fetch handler', wrap: (handler, options) => fromFetch(handler, options) },
  wsgi: {
    found: 'a WSGI app',
    wrap: (app, _options, settings) => fromWsgi(app, wsgiOptions(settings)),
    onServer: false,
  },
}

export function wsgiOptions({ threads, spoolMemoryBytes, maxSpoolBytes }: Settings): object {
  return { threads, spoolMemoryBytes, maxSpoolBytes }
}

/** The names of a function's parameters, as far as its text gives them. */
function parametersOf(value: object): string {
  const [, listed, single] =
    /^(?:async\s*)?(?:([^(=]*\([^)]*)|(\w+)\s*=>)/.exec(Function.prototype.toString.call(value)) ?? []
  return single ?? listed?.slice(listed.indexOf('(') + 1).trim() ?? ''
}

function isMiddleware(value: object): boolean {
  return /^_?req(?:uest)?\b[^,]*,\s*_?res(?:ponse)?\b[^,]*,\s*_?next\b/.test(parametersOf(value))
}

/** Whether an export can be served as it is. A program exports other things too, such as its `start()` or its settings. */
export function isApp(value: unknown, { interface: named }: Settings): boolean {
  if (appKind(value)) return true
  if (typeof value !== 'function') return false
  if (named !== undefined) return true
  const text = Function.prototype.toString.call(value)
  if (/^class\b/.test(text)) return false
  // A wrapper hides how many arguments it takes.
  const isWrapper = /\[native code\]/.test(text) || parametersOf(value).startsWith('...')
  return value.length > 2 || (value.length === 0 && isWrapper)
}

export function kindOf(value: unknown, settings: Settings, log: Log): Kind {
  const { target, factory, interface: named } = settings
  const shape = appKind(value)
  // An `express.Router()` has the shape of an app, and no `listen`.
  if (shape === 'connect' && !('listen' in (value as object))) return { ...KINDS.connect, listen: undefined }
  if (shape) return KINDS[shape]
  const subject = factory ? `What the factory of ${target} returns` : `The export of ${target}`
  if (typeof value !== 'function') {
    throw cannotLoad(
      `${subject} is ${show(value)}, which is no app. ` +
        'Give a function, an Express, Koa or Fastify app, an http.Server or an object with a fetch method.',
    )
  }
  if (named && named !== 'entry') return KINDS[named]
  if (isMiddleware(value)) return KINDS.node
  if (value.length === 1 || value.length === 2) {
    throw cannotLoad(
      `${subject} is a function that does not take (scope, receive, send). Say what it is: --interface node for ` +
        '(req, res), --interface fetch for (request), --interface wsgi for (environ, startResponse), ' +
        '--interface asgi, --factory if it makes the app, or --interface entry if the module is a program that listens.',
    )
  }
  if (value.length === 0 && !factory)
    log.warn(`${subject} takes no arguments. If it makes the app, add --factory.`)
  return KINDS.asgi
}

export async function callFactory(factory: unknown, label: string): Promise<unknown> {
  if (typeof factory !== 'function' || appKind(factory)) {
    throw cannotLoad(
      `--factory needs a function that makes the app, and ${label} exports none. Leave the flag out.`,
    )
  }
  try {
    return await factory()
  } catch (error) {
    throw cannotLoad(`The factory of ${label} threw. Fix this error.`, error)
  }
}
