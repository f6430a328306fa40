import { type App, assertApp } from '../protocol/app.js'
import { invalidOption } from '../protocol/errors.js'
import type { State } from '../protocol/scope.js'
import { appStarter, fanOut, type Starter } from '../routing/lifespan-fan-out.js'

/** Runs at start-up and may fill `state`. If it returns a function, that runs at shutdown. */
export type LifespanHook = (state: State) => unknown

/** Adds a start-up hook, which runs before the app's own lifespan and is cleaned up after it. A throw stops start-up. */
export function withLifespan(app: App, hook: LifespanHook): App {
  assertApp(app, 'withLifespan')
  if (typeof hook !== 'function')
    throw invalidOption('The hook', 'an async (state) => cleanup function', hook)
  return (scope, receive, send) => {
    if (scope.type !== 'lifespan') return app(scope, receive, send)
    const runHook: Starter = async () => {
      const cleanup = await hook(scope.state ?? {})
      return typeof cleanup === 'function' ? () => cleanup() : undefined
    }
    return fanOut([runHook, appStarter(app, scope)], receive, send)
  }
}
