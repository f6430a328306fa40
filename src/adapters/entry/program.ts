import type { Server } from 'node:http'
import { Site } from '../../host/site.js'
import { toDelay } from '../../protocol/limits.js'
import { ignore } from '../../protocol/promises.js'
import { warn } from '../../protocol/warnings.js'
import type { FromNodeOptions } from '../node/from/from-node.js'
import { hookListen } from '../node/from/listen-hook.js'
import { readListen, speaksHttp1 } from './listen-request.js'
import { followClose, followsCloseOf, replacesAnother } from './succession.js'
import { TakenServer } from './taken-server.js'

/** A running program, and the server that it listens with. It may close that and listen again, with the same or another. */
export class Program {
  taken: TakenServer
  /** Called when the program stops or resumes listening. */
  onListening: (listening: boolean) => void = ignore
  private readonly options: FromNodeOptions & { timeout: number }
  private site: Site | undefined = undefined
  private joined = false
  private stopWaiting: () => void = ignore

  constructor(taken: TakenServer, options: Program['options']) {
    this.options = options
    this.taken = this.follow(taken)
  }

  join(site: Site | undefined): void {
    this.site = site
    this.joined = true
    this.taken.join(site)
    if (this.taken.server.listenerCount('connect') > 0) {
      warn(
        'A program listens for "connect", as a forward proxy does, but ASGI has no CONNECT tunnels. ' +
          'If it needs them, run it on a port of its own.',
      )
    }
  }

  /** Serves another server from now on. */
  replace(taken: TakenServer): void {
    this.stopWaiting()
    this.taken = this.follow(taken)
    if (this.joined) taken.join(this.site)
    this.onListening(true)
  }

  stop(): Promise<void> {
    this.stopWaiting()
    return this.taken.release()
  }

  private follow(taken: TakenServer): TakenServer {
    taken.onClose = () => {
      if (this.taken !== taken || this.site?.draining) return
      taken.server.once('close', () => this.taken === taken && this.onListening(false))
      this.awaitSuccessor(taken)
    }
    return taken
  }

  /** Programs close a server that only tried the port, and restart theirs when a setting changes. */
  private awaitSuccessor({ server: closed, request: before, port: hostPort }: TakenServer): void {
    const take = (server: Server, args: unknown[]): boolean => {
      const request = readListen(args)
      if (!request) return false
      const asked = request.path ?? request.port
      const isSame = asked === (before.path ?? before.port) || asked === hostPort
      // A server with no handler has only tried a port, and its program may settle on any other.
      const afterTrial = closed.listenerCount('request') === 0 && followsCloseOf(closed)
      if (server !== closed && (!(isSame || afterTrial) || Site.of(server) || replacesAnother(closed)))
        return false
      this.replace(new TakenServer(server, request, this.options))
      return true
    }
    const unhook = hookListen((server, args) => speaksHttp1(server) && take(server, args))
    const unfollow = followClose(closed)
    const giveUp = (): void => {
      unhook()
      unfollow()
    }
    const timer = setTimeout(giveUp, toDelay(this.options.timeout)).unref()
    // The same server may come back at any time.
    const { listen } = closed
    closed.listen = (...args: unknown[]) =>
      take(closed, args) ? closed : Reflect.apply(listen, closed, args)
    this.stopWaiting = () => {
      giveUp()
      clearTimeout(timer)
      Reflect.deleteProperty(closed, 'listen')
      this.stopWaiting = ignore
    }
  }
}
