import { resolve } from 'node:path'
import { speaksHttp1 } from '../../adapters/entry/listen-request.js'
import { Program } from '../../adapters/entry/program.js'
import { cannotLoad, prepareModule, runMain, setArguments } from '../../adapters/entry/run-main.js'
import { startProgram } from '../../adapters/entry/start-program.js'
import { afterListen } from '../../adapters/entry/stray-listens.js'
import type { TakenServer } from '../../adapters/entry/taken-server.js'
import { useLightFetch } from '../../adapters/fetch/from/node/light-fetch.js'
import { appKind } from '../../adapters/node/from/app-server.js'
import { fromWsgi } from '../../adapters/wsgi/from/from-wsgi.js'
import { Site } from '../../host/site.js'
import type { App } from '../../protocol/app.js'
import { toDelay } from '../../protocol/limits.js'
import { ignore, nextTurn } from '../../protocol/promises.js'
import type { AddressOptions, ServeOptions } from '../../server/options.js'
import type { Settings } from '../flags.js'
import type { Log } from '../log.js'
import { callFactory, isApp, type Kind, kindOf, wsgiOptions } from './app-kinds.js'
import { type Hints, readHints } from './hints.js'
import {
  type Exports,
  findTarget,
  importModule,
  missingExport,
  pickExport,
  type Target,
} from './load-module.js'
import { ModuleServers } from './module-servers.js'
import { addressOf, optionsOf } from './program-settings.js'
import { isPython, pythonApp } from './python-app.js'
import { ServedProgram } from './served-program.js'

export interface LoadedApp {
  app: App
  /** What it is, such as `a Koa app`. */
  found: string
  program?: ServedProgram
  /** What a program has asked for, where the settings leave it open. */
  address?: AddressOptions
  options?: ServeOptions
}

/** Loads what the settings name: a program that listens, or an export, wrapped as its shape or `--interface` asks. */
export async function loadApp(settings: Settings, log: Log): Promise<LoadedApp> {
  // Its processes start and stop with lifespan.
  if (isPython(settings))
    return { app: pythonApp(settings), found: 'a Python app', options: { lifespan: 'on' } }
  const target = findTarget(settings.target)
  if (settings.threads) {
    if ((target.exportName ?? 'default') !== 'default') {
      throw cannotLoad(`--threads runs the default export. Leave out ":${target.exportName}".`)
    }
    const found = `a WSGI app on ${settings.threads} threads`
    return { app: fromWsgi(target.file, wsgiOptions(settings)), found }
  }
  if (settings.lightFetch) useLightFetch()
  const hints = readHints(await prepareModule(target.file, target.label))
  const folder = process.cwd()
  const loaded = await new Loading(target, hints, settings, log).load()
  // Next's server.js, for one, changes the working directory.
  if (settings.uds === undefined || process.cwd() === folder) return loaded
  return { ...loaded, address: { uds: resolve(folder, settings.uds) } }
}

class Loading {
  private readonly target: Target
  private readonly hints: Hints
  private readonly settings: Settings
  private readonly log: Log
  private readonly options: { stripPrefix: boolean; timeout: number }

  constructor(target: Target, hints: Hints, settings: Settings, log: Log) {
    this.target = target
    this.hints = hints
    this.settings = settings
    this.log = log
    this.options = { stripPrefix: !settings.keepPrefix, timeout: settings.entryTimeout }
  }

  async load(): Promise<LoadedApp> {
    const { target, hints, settings } = this
    const { interface: named, factory, entryPort } = settings
    const mayBeProgram = !target.exportName && !factory && !named
    if (named === 'entry' || (mayBeProgram && (!hints.mayExportApp || entryPort !== undefined)))
      return this.runAsMain()

    // With its own file among the arguments, an ES module would take itself for the main one.
    setArguments(undefined, settings.args)
    const servers = new ModuleServers(settings, this.options)
    const exports = await servers.within(importModule(target), target.label)
    let value = pickExport(exports, target)
    if (mayBeProgram && !isApp(value, settings)) {
      const program = await this.findProgram(servers, exports, value)
      if (program) return program
    }
    if (value === undefined) throw missingExport(exports, target)
    if (mayBeProgram && hints.asksIfMain) {
      this.log.info(
        `${target.label} is imported for its export, so what it does only as the main module is left out. ` +
          'To run that too, add --interface entry.',
      )
    }
    if (factory) value = await callFactory(value, settings.target)
    return this.serveExport(value, servers)
  }

  private async runAsMain(): Promise<LoadedApp> {
    const { file, label } = this.target
    setArguments(file, this.settings.args)
    let program: Program | undefined
    afterListen((server, options) => {
      const { port, given } = this.settings
      if (!port || !given.includes('port') || Number(options.port) !== port) return
      // Given `localhost`, Fastify tries that port on the name's other addresses.
      if (!speaksHttp1(server) || Site.of(server) || program?.taken.request.host === 'localhost') return
      this.log.warn(
        `The first server of ${label} is served on port ${port}, and now another asks for that port. ` +
          `To serve this one, add --entry-port ${port}.`,
      )
    })
    program = await this.untilListen(() => runMain(file))
    return this.standIn(program)
  }

  /** For a module that exports no app. */
  private async findProgram(
    servers: ModuleServers,
    exports: Exports,
    value: unknown,
  ): Promise<LoadedApp | undefined> {
    if (servers.held.length === 0 && appKind(exports.server) === 'server')
      return this.serveExport(exports.server, servers)
    const { asksIfMain, mayListen, isScript } = this.hints
    const [first, ...others] = servers.held.splice(0)
    if (!first && !mayListen && !isScript && typeof value === 'function') return undefined
    servers.stop()
    if (!first) {
      if (asksIfMain) return this.runAsMain()
      const late = await this.untilListen(ignore).catch((error) => {
        // More likely the wrong export than a program, unless the module speaks of listening or has thrown.
        if (mayListen || error.cause !== undefined) throw error
      })
      return late ? this.standIn(late) : undefined
    }
    first.unbind()
    for (const other of others) other.bind()
    return this.standIn(new Program(first, this.options))
  }

  private async serveExport(value: unknown, servers: ModuleServers): Promise<LoadedApp> {
    const { settings, hints } = this
    const kind = kindOf(value, settings, this.log)
    const { found } = kind
    if (appKind(value) === 'fastify') {
      await (value as { ready(): Promise<unknown> }).ready()
      // Its `listen` waits for the same.
      await nextTurn()
    }
    const close = kind.close && (() => kind.close?.(value as never))
    const taken = this.pickServer(value, servers)
    if (taken) {
      servers.stop()
      const program = new ServedProgram(undefined, close).adopt(new Program(taken, this.options))
      const own = servers.isOurs(taken.request) ? this.askedBy(taken) : {}
      return { app: program.app, found, program, ...own }
    }
    const listensLater = hints.mayListen && !hints.asksIfMain
    if (kind.wrap && (listensLater || !kind.listen)) return this.serveUntilListen(value, kind, servers, close)
    const around =
      appKind(value) === 'connect' || appKind(value) === 'koa' ? servers.around(value) : undefined
    servers.stop()
    const { port, host } = settings
    const listen = (): unknown =>
      around ? around.listen(port, host) : kind.listen?.(value as never, port, host)
    const program = new ServedProgram(undefined, close).adopt(
      await this.untilListen(listensLater ? ignore : listen),
    )
    return { app: program.app, found, program }
  }

  /** Of the servers that have listened, the one to serve in the export's place. Each gets its own address, unless that is ours. */
  private pickServer(value: unknown, servers: ModuleServers): TakenServer | undefined {
    const held = servers.held.splice(0)
    const picked =
      held.find(({ server }) => servers.carries(server, value)) ??
      held.find(({ request }) => servers.isOurs(request))
    for (const taken of held) if (taken !== picked || !servers.isOurs(taken.request)) this.listenBeside(taken)
    return picked
  }

  /** A module may export its app and listen with it only once its database is up. */
  private serveUntilListen(
    value: unknown,
    kind: Kind,
    servers: ModuleServers,
    close?: () => unknown,
  ): LoadedApp {
    const { stripPrefix, timeout } = this.options
    const app = kind.wrap?.(value as never, { stripPrefix }, this.settings) as App
    const { found } = kind
    if (!this.hints.mayListen || kind.onServer === false) {
      servers.stop()
      return { app, found }
    }
    const program = new ServedProgram(app, close)
    const timer = setTimeout(() => servers.stop(), toDelay(timeout)).unref()
    servers.watch(
      (server, request) => servers.carries(server, value) || servers.isOurs(request),
      (taken) => {
        clearTimeout(timer)
        servers.stop()
        if (!servers.isOurs(taken.request)) this.listenBeside(taken)
        program.adopt(new Program(taken, this.options))
      },
    )
    return { app: program.app, found, program }
  }

  private listenBeside(taken: TakenServer): void {
    taken.bind()
    this.log.warn(
      `${this.target.label} calls listen() itself, and that server runs too. ` +
        'To listen only where the module asks, add --interface entry.',
    )
  }

  private untilListen(run: () => unknown): Promise<Program> {
    return startProgram(run, {
      ...this.options,
      label: this.target.label,
      port: this.settings.entryPort,
      byCommand: true,
    })
  }

  private standIn(started: Program): LoadedApp {
    const program = new ServedProgram().adopt(started)
    return { app: program.app, found: 'a program that listens', program, ...this.askedBy(started.taken) }
  }

  private askedBy({ request, server }: TakenServer): Pick<LoadedApp, 'address' | 'options'> {
    return { address: addressOf(request, this.settings), options: optionsOf(server, this.settings) }
  }
}
