import type { Program } from '../../adapters/entry/program.js'
import { Site } from '../../host/site.js'
import type { App } from '../../protocol/app.js'
import { fanOut } from '../../routing/lifespan-fan-out.js'
import { awaitShutdownCode, stopsItself } from './program-signals.js'

/** A Node program as the command's one app. The process is the program's too, and so are its signals. */
export class ServedProgram {
  private program: Program | undefined = undefined
  private site: Site | undefined = undefined
  private readonly meanwhile: App | undefined
  private readonly close: (() => unknown) | undefined

  /** `meanwhile` serves an exported app until its module listens, if it ever does. `close` is the framework's own. */
  constructor(meanwhile?: App, close?: () => unknown) {
    this.meanwhile = meanwhile
    this.close = close
  }

  readonly app: App = (scope, receive, send) => {
    if (scope.type === 'lifespan') {
      const start = async (): Promise<() => unknown> => {
        this.site = Site.of(scope.state)
        this.program?.join(this.site)
        return () => this.stop()
      }
      return fanOut([start], receive, send)
    }
    const { program } = this
    return program ? program.taken.serve(scope, receive, send) : (this.meanwhile as App)(scope, receive, send)
  }

  adopt(program: Program): this {
    this.program = program
    if (this.site) program.join(this.site)
    // A program that no longer listens ends when it has nothing left to do, as under Node.
    program.onListening = (listening) => {
      for (const handle of [this.site?.server, process.channel]) handle?.[listening ? 'ref' : 'unref']()
      if (!listening) this.site?.server.closeIdleConnections()
    }
    return this
  }

  /** Runs after the host has closed. */
  async finish(timeout: number): Promise<void> {
    if (!stopsItself()) return
    await awaitShutdownCode(timeout)
    await this.closeServer()
  }

  /** A program with a signal handler closes its server when it sees fit. */
  private async stop(): Promise<void> {
    if (!stopsItself()) await this.closeServer()
  }

  private async closeServer(): Promise<void> {
    if (this.program?.taken.server.listening === false) return
    await this.program?.stop()
    await this.close?.()
  }
}
