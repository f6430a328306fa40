import type { App, Receive, Send } from '../protocol/app.js'
import { describe, Lifespan } from '../protocol/lifespan.js'
import type { LifespanScope } from '../protocol/scope.js'

/** Starts something, and gives what stops it. */
export type Starter = () => Promise<(() => unknown) | undefined>

// Keyed by the lifespan's state, which survives the copies that middleware makes of a scope.
const startedApps = /* @__PURE__ */ new WeakMap<object, Set<App>>()

/** Starts an app's lifespan, unless another router in the same tree has done so. */
export function appStarter(app: App, scope: LifespanScope): Starter {
  return async () => {
    const key = scope.state ?? scope
    const started = startedApps.get(key) ?? new Set()
    if (started.has(app)) return undefined
    startedApps.set(key, started.add(app))
    const lifespan = new Lifespan(app, scope)
    await lifespan.startup()
    return () => lifespan.shutdown()
  }
}

/** For what several hosts may share: each of them calls `start`, and the last to leave calls `stop`. */
export function sharedStarter(start: () => unknown, stop: () => unknown): Starter {
  let hosts = 0
  const leave = async (): Promise<void> => {
    if (--hosts === 0) await stop()
  }
  return async () => {
    hosts++
    try {
      await start()
    } catch (error) {
      await leave()
      throw error
    }
    return leave
  }
}

/** Answers a lifespan scope: starts each in order and stops them in reverse, also when a later one fails to start. */
export async function fanOut(starters: readonly Starter[], receive: Receive, send: Send): Promise<void> {
  const stops: (() => unknown)[] = []
  const stopAll = async (): Promise<string[]> => {
    const failures: string[] = []
    for (const stop of stops.reverse()) {
      try {
        await stop()
      } catch (error) {
        failures.push(describe(error))
      }
    }
    return failures
  }

  await receive()
  try {
    for (const start of starters) {
      const stop = await start()
      if (stop) stops.push(stop)
    }
  } catch (error) {
    return send({
      type: 'lifespan.startup.failed',
      message: [describe(error), ...(await stopAll())].join('; '),
    })
  }
  await send({ type: 'lifespan.startup.complete' })
  await receive()
  const failures = await stopAll()
  if (failures.length > 0) return send({ type: 'lifespan.shutdown.failed', message: failures.join('; ') })
  return send({ type: 'lifespan.shutdown.complete' })
}

/** Passes a lifespan scope to every distinct app. */
export function shareLifespan(
  apps: readonly App[],
  scope: LifespanScope,
  receive: Receive,
  send: Send,
): Promise<void> {
  return fanOut(
    apps.map((app) => appStarter(app, scope)),
    receive,
    send,
  )
}
