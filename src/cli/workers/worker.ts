// The entry of a worker process. Its one argument is the settings.
import cluster from 'node:cluster'
import { subscribe } from 'node:diagnostics_channel'
import type { Socket } from 'node:net'
import { afterListen } from '../../adapters/entry/stray-listens.js'
import { ignore } from '../../protocol/promises.js'
import { type Service, startService } from '../../server/service.js'
import { exit, exitNow, guardOutput } from '../exit.js'
import type { Settings } from '../flags.js'
import { startInstance } from '../instance.js'
import { onStopSignal } from '../load/program-signals.js'
import { createLog, explain } from '../log.js'
import { lifespanAllowance, type Order, type Report } from './worker-process.js'

const settings: Settings = JSON.parse(process.argv.pop() as string)
const log = createLog(settings)
const instance = startInstance(settings, log, startService)
let service: Service | undefined
let stopping: Promise<void> | undefined

function report(message: Report, then: () => void = ignore): void {
  process.send?.(message, undefined, undefined, then)
}

function stop(timeout: number): void {
  const stopped = instance.stop(timeout).then(
    () => exit(Number(process.exitCode ?? 0)),
    (error) => {
      // A failed start-up is the primary's to report.
      if (service && stopping === stopped) log.error(explain(error))
      return exit(1)
    },
  )
  stopping ??= stopped
}

guardOutput(ignore)
// A terminal or a process manager may signal the whole group. The primary decides, as it must stop dealing first.
onStopSignal(() => report({ asgi: 'signalled' }))
process.on('SIGHUP', ignore)

process.on('message', (order: Order | null, socket) => {
  if (order?.asgi === 'stop') stop(order.timeout)
  else if (order?.asgi === 'listening') {
    service?.site.listen(order.address)
    // A program's `listening` handlers have run by the next turn.
    setImmediate(report, { asgi: 'ready' })
  } else if (order?.asgi === 'connection') {
    report({ asgi: 'accepted' })
    if (socket) service?.adopt(socket as Socket)
  }
})

report({ asgi: 'online' })
// So that a program that ends without listening is noticed.
process.channel?.unref()
// A port of its own comes from the primary, so a worker that has asked for one has something left to do.
const awaitPrimary = (): unknown => service ?? process.channel?.ref()
afterListen(awaitPrimary)
subscribe('udp.socket', awaitPrimary)

// The primary has been killed. Without the mark, the cluster would exit before lifespan shutdown.
cluster.worker?.on('disconnect', () => {
  Object.assign(cluster.worker ?? {}, { exitedAfterDisconnect: true })
  setTimeout(() => exitNow(1), lifespanAllowance(0))
  stop(0)
})

instance.started.then(
  ({ server, ...loaded }) => {
    service = server
    process.channel?.ref()
    report({ asgi: 'loaded', loaded })
  },
  (error) => report({ asgi: 'failed', explanation: explain(error) }, () => exit(1)),
)
