import type { Server } from 'node:http'
import { Server as NetServer } from 'node:net'
import { type ListenRequest, readListen, speaksHttp1 } from '../../adapters/entry/listen-request.js'
import { TakenServer } from '../../adapters/entry/taken-server.js'
import { appKind } from '../../adapters/node/from/app-server.js'
import type { FromNodeOptions } from '../../adapters/node/from/from-node.js'
import { hookListen } from '../../adapters/node/from/listen-hook.js'
import { Site } from '../../host/site.js'
import { AsgiError } from '../../protocol/errors.js'
import { toDelay } from '../../protocol/limits.js'
import { ignore, nextTurn } from '../../protocol/promises.js'
import { warn } from '../../protocol/warnings.js'
import type { Settings } from '../flags.js'

/**
 * The HTTP servers that a module makes while it is imported. Only its exports say which of them the command serves,
 * so each `listen` is held back until they are known.
 */
export class ModuleServers {
  readonly held: TakenServer[] = []
  /** Every request listener that each server has had. socket.io, for one, hides the app behind a listener of its own. */
  private readonly listeners = new Map<Server, unknown[]>()
  private readonly settings: Settings
  private readonly options: FromNodeOptions
  private readonly stopRecording: () => void
  private unhook: () => void = ignore

  constructor(settings: Settings, options: FromNodeOptions) {
    this.settings = settings
    this.options = options
    this.stopRecording = recordListeners(this.listeners)
    this.watch(
      () => true,
      (taken) => this.hold(taken),
    )
  }

  /** Gives the servers that `wanted` picks to `take`, from now on. */
  watch(
    wanted: (server: Server, request: ListenRequest) => boolean,
    take: (taken: TakenServer) => void,
  ): void {
    this.unhook()
    this.unhook = hookListen((server, args) => {
      const request = readListen(args)
      if (!request || !speaksHttp1(server) || Site.of(server) || !wanted(server, request)) return false
      take(new TakenServer(server, request, this.options))
      return true
    })
  }

  /** Waits for the import. If a program's time to listen is over first, it rejects while a server is held, and else warns. */
  within<T>(importing: Promise<T>, label: string): Promise<T> {
    const { entryTimeout } = this.settings
    const problem =
      `${label} has called listen(), and is still loading after ${entryTimeout} ms. ` +
      'If it awaits something of its running server, add --interface entry. Otherwise raise --entry-timeout.'
    return new Promise((resolve, reject) => {
      const check = (): void => {
        if (this.held.length > 0) reject(new AsgiError('ERR_ASGI_ENTRY', problem))
        else
          warn(`${label} is still loading after ${entryTimeout} ms. Check what it awaits at its top level.`)
      }
      const timer = setTimeout(check, toDelay(entryTimeout)).unref()
      importing.then(resolve, reject).then(() => clearTimeout(timer))
    })
  }

  /** Puts back what was changed in Node. */
  stop(): void {
    this.unhook()
    this.stopRecording()
  }

  /** Whether a program asks for the very address that the command listens on. */
  isOurs({ port, path }: ListenRequest): boolean {
    const { uds, fd } = this.settings
    if (uds !== undefined || fd !== undefined) return path !== undefined && path === uds
    return Boolean(port) && port === this.settings.port
  }

  /** Whether a server's requests go to an app. */
  carries(server: Server, app: unknown): boolean {
    const { server: own, listener, getHttpServer } = app as Record<string, unknown>
    if ([app, own, listener].includes(server)) return true
    if (typeof getHttpServer === 'function') return getHttpServer.call(app) === server
    // Koa makes a new listener for each server.
    const isKoa = appKind(app) === 'koa'
    const leadsThere = (each: unknown): boolean =>
      each === app || (isKoa && (each as () => void).name === 'handleRequest')
    return this.listeners.get(server)?.some(leadsThere) ?? false
  }

  /** A server around an app that the module has made and does not listen with. */
  around(app: unknown): Server | undefined {
    return [...this.listeners.keys()].find((server) => !server.listening && this.carries(server, app))
  }

  private hold(taken: TakenServer): void {
    this.held.push(taken)
    // It has only tried the port.
    taken.onClose = () => this.held.includes(taken) && this.held.splice(this.held.indexOf(taken), 1)
    const { port, path, fd } = taken.request
    // A free port is in nobody's way, and only binding tells which it is.
    const takesFreePort = !port && path === undefined && fd === undefined
    if (takesFreePort && this.settings.port !== 0) taken.bind()
    // A module that awaits its `listen` would never finish loading.
    else nextTurn().then(() => this.held.includes(taken) && (takesFreePort ? taken.bind() : taken.announce()))
  }
}

function recordListeners(listeners: Map<Server, unknown[]>): () => void {
  const { prototype } = NetServer
  if (Object.hasOwn(prototype, 'on')) return ignore
  let recording = true
  function on(this: Server, event: string, listener: unknown): unknown {
    if (recording && event === 'request') listeners.set(this, [...(listeners.get(this) ?? []), listener])
    return Reflect.apply(Object.getPrototypeOf(prototype).on, this, [event, listener])
  }
  Object.defineProperty(prototype, 'on', { value: on, writable: true, configurable: true })
  return () => {
    recording = false
    if (prototype.on === (on as unknown)) Reflect.deleteProperty(prototype, 'on')
  }
}
