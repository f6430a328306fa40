import type { Server } from 'node:http'
import { fromFetch } from '../adapters/fetch/from/from-fetch.js'
import { fromNode, type NodeHandler } from '../adapters/node/from/from-node.js'
import { fromWsgi } from '../adapters/wsgi/from/from-wsgi.js'
import { withLifespan } from '../middleware/with-lifespan.js'
import { type App, type ForeignKind, foreignKind } from '../protocol/app.js'
import { show } from '../protocol/errors.js'
import type { Settings } from './flags.js'
import { cannotLoad, findTarget, loadExport } from './load-module.js'
import type { Log } from './log.js'

export interface LoadedApp {
  app: App
  /** What the export is, such as `a Koa app`. */
  found: string
}

interface Fastify {
  server: Server
  ready(): Promise<unknown>
  close(): Promise<unknown>
}

type Wrap = (value: never, settings: Settings) => App | Promise<App>

const KINDS: Record<ForeignKind | NonNullable<Settings['interface']>, [found: string, wrap: Wrap]> = {
  asgi: ['an ASGI app', (app: App) => app],
  node: ['a Node (req, res) handler', (handler) => fromNode(handler)],
  connect: ['an Express or Connect app', (app) => fromNode(app)],
  koa: ['a Koa app', (app: { callback(): NodeHandler }) => fromNode(app.callback())],
  server: ['an http.Server', (server) => fromNode(server)],
  fetch: ['a fetch handler', (handler) => fromFetch(handler)],
  wsgi: ['a WSGI app', (app, settings) => fromWsgi(app, settings)],
  fastify: [
    'a Fastify app',
    async (app: Fastify) => {
      await app.ready()
      return withLifespan(fromNode(app.server), () => () => app.close())
    },
  ],
}

/** Loads the export that the settings name, and wraps it as its shape or `--interface` asks. */
export async function loadApp(settings: Settings, log: Log): Promise<LoadedApp> {
  const target = findTarget(settings.target)
  if (settings.threads) {
    if ((target.exportName ?? 'default') !== 'default') {
      throw cannotLoad(`--threads runs the default export. Leave out ":${target.exportName}".`)
    }
    return { app: fromWsgi(target.file, settings), found: `a WSGI app on ${settings.threads} threads` }
  }
  let value = await loadExport(target, log)
  if (settings.factory) value = await callFactory(value, settings.target)
  const [found, wrap] = KINDS[kindOf(value, settings, log)]
  return { app: await wrap(value as never, settings), found }
}

async function callFactory(factory: unknown, label: string): Promise<unknown> {
  if (typeof factory !== 'function' || foreignKind(factory)) {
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

function kindOf(value: unknown, settings: Settings, log: Log): keyof typeof KINDS {
  const { target, factory, interface: named } = settings
  const shape = foreignKind(value)
  if (shape) return shape
  const subject = factory ? `What the factory of ${target} returns` : `The export of ${target}`
  if (typeof value !== 'function') {
    throw cannotLoad(
      `${subject} is ${show(value)}, which is no app. ` +
        'Give a function, an Express, Koa or Fastify app, an http.Server or an object with a fetch method.',
    )
  }
  if (named) return named
  if (value.length === 1 || value.length === 2) {
    throw cannotLoad(
      `${subject} is a function that does not take (scope, receive, send). Say what it is: --interface node for ` +
        '(req, res), --interface fetch for (request), --interface wsgi for (environ, startResponse), ' +
        '--interface asgi, or --factory if it makes the app.',
    )
  }
  if (value.length === 0 && !factory)
    log.warn(`${subject} takes no arguments. If it makes the app, add --factory.`)
  return 'asgi'
}
