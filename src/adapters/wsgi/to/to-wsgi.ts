import { HOST_OPTIONS, Host, type HostOptions, refusal } from '../../../host/host.js'
import type { App } from '../../../protocol/app.js'
import { toDelay, withLimits } from '../../../protocol/limits.js'
import { checkOptions } from '../../../protocol/options.js'
import { moduleHref, threadError } from '../module-thread.js'
import type { WsgiCallable } from '../types.js'
import { AppThread } from './app-thread.js'
import { asyncCallable } from './async-callable.js'
import { BlockingBody } from './blocking-body.js'

export interface ToWsgiOptions extends HostOptions {
  /** For a module: milliseconds that the app may stay silent before the call throws. 0 sets no limit. Default 60000. */
  timeout?: number
}

/** A WSGI callable for an app. Its body is an async iterable. */
export function toWsgi(app: App, options?: ToWsgiOptions): WsgiCallable<AsyncIterable<Uint8Array>>
/** A WSGI callable for the app that a module exports by default. The app runs on a thread, and the body is synchronous. */
export function toWsgi(module: string | URL, options?: ToWsgiOptions): WsgiCallable<Iterable<Uint8Array>>
export function toWsgi(target: App | string | URL, options: ToWsgiOptions = {}): WsgiCallable<unknown> {
  checkOptions('toWsgi', options, { ...HOST_OPTIONS, timeout: 'checked' })
  if (typeof target === 'string' || target instanceof URL)
    return blockingCallable(moduleHref(target), options)
  return asyncCallable(new Host(target, options, 'toWsgi'))
}

function blockingCallable(module: string, options: ToWsgiOptions): WsgiCallable<Iterable<Uint8Array>> {
  // The host that serves is on the thread. This one refuses bad options here and now.
  const { report, shutdownTimeout } = new Host(refusal(503), options, 'toWsgi')
  const { rootPath, lifespan } = options
  const timeout = toDelay(withLimits({ timeout: 60_000 }, options).timeout)
  let thread: AppThread | undefined
  let closing: Promise<void> | undefined

  const call = (...request: Parameters<WsgiCallable<unknown>>): BlockingBody => {
    if (closing) throw threadError(module, 'has been closed')
    if (!thread?.alive) thread = new AppThread(module, { rootPath, lifespan, shutdownTimeout }, report)
    return new BlockingBody(thread, timeout, ...request)
  }
  const close = (): Promise<void> => {
    closing ??= thread?.stop() ?? Promise.resolve()
    return closing
  }
  return Object.assign(call, { close })
}
