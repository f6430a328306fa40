import { createServer, type Socket } from 'node:net'
import { deferred, ignore } from '../../protocol/promises.js'
import { type Binding, bind } from '../../server/bind.js'
import type { AddressOptions } from '../../server/options.js'
import type { Log } from '../log.js'
import type { WorkerProcess } from './worker-process.js'

const MAX_WAITING = 4096

/**
 * Accepts connections in the primary and deals them to the workers in turn. The cluster's own round robin leaves a
 * connection hanging if its worker dies during the handover, and stops listening whenever no worker is up.
 */
export class Dispatcher {
  private readonly server = createServer({ pauseOnConnect: true, noDelay: true })
  private readonly workers: ReadonlySet<WorkerProcess>
  private readonly waiting: Socket[] = []
  private readonly address = deferred<Binding['address']>()
  private turn = 0
  private onEmpty: (() => void) | undefined = undefined

  constructor(workers: ReadonlySet<WorkerProcess>) {
    this.workers = workers
    this.server.on('connection', (socket) => {
      if (this.waiting.length < MAX_WAITING) this.waiting.push(socket.on('error', ignore))
      else socket.destroy()
      this.deal()
    })
  }

  async listen(options: AddressOptions, secure: boolean, log: Log): Promise<string> {
    const { url, address } = await bind(this.server, options, secure)
    this.address.resolve(address)
    this.server.on('error', (error) => log.error(`Cannot accept a connection: ${error.message}`))
    return url
  }

  /** Sees a new worker through to its first connection. Rejects if it does not start. */
  async welcome(worker: WorkerProcess): Promise<void> {
    await worker.loaded
    worker.announce(await this.address.promise)
    await worker.ready
    this.deal()
  }

  /** Hands waiting connections to the workers that are free. */
  deal(): void {
    const workers = [...this.workers]
    for (let tries = 0; tries < workers.length && this.waiting.length > 0; tries++) {
      this.turn = (this.turn + 1) % workers.length
      const worker = workers[this.turn]
      if (!worker?.free) continue
      const socket = this.waiting.shift() as Socket
      worker.hand(socket, (accepted) => {
        // This closes only the primary's own descriptor.
        if (accepted) socket.destroy()
        else this.waiting.unshift(socket)
        this.deal()
      })
    }
    if (this.waiting.length === 0 || !workers.some((worker) => worker.serving)) this.onEmpty?.()
  }

  /** Stops listening, and resolves once every accepted connection that can have a worker has one. */
  close(): Promise<void> {
    this.server.close()
    return new Promise((resolve) => {
      this.onEmpty = resolve
      this.deal()
    })
  }
}
