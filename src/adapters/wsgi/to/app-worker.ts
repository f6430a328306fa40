import { type MessagePort, workerData } from 'node:worker_threads'
import { Host, type HostOptions } from '../../../host/host.js'
import type { App } from '../../../protocol/app.js'
import { type Deferred, deferred } from '../../../protocol/promises.js'
import type { Header, Scope } from '../../../protocol/scope.js'
import { loadDefault, type PackedError, packError, unpackError } from '../module-thread.js'
import { asyncCallable } from './async-callable.js'

export interface AppSetup {
  module: string
  options: Omit<HostOptions, 'onError'>
  port: MessagePort
  /** A count that goes up after each message, for the caller to block on. */
  posted: Int32Array
}

export type ToApp =
  | { type: 'call'; id: number; environ: Record<string, unknown> }
  | { type: 'next' | 'close'; id: number }
  | { type: 'input'; id: number; bytes: unknown; error?: PackedError }
  | { type: 'shutdown' }

/** What the app's thread says about one request. */
export type Answer =
  | { type: 'head'; status: string; headers: Header[] }
  | { type: 'read'; size: number }
  | { type: 'piece'; bytes: Uint8Array }
  | { type: 'end'; error?: PackedError }

export type FromApp =
  | { type: 'answer'; id: number; answer: Answer }
  | { type: 'report'; error: PackedError; scope: Scope }
  | { type: 'stopped'; error?: PackedError }
  | { type: 'exit'; code: number; error?: PackedError }

interface OpenCall {
  body: AsyncIterator<Uint8Array> & { close(): void }
  reading: Deferred<unknown> | undefined
}

/** The entry of the thread of `toWsgi`. It runs the async callable, one step for each message from the caller. */
export async function main(): Promise<void> {
  const { module, options, port, posted } = workerData as AppSetup
  const post = (message: FromApp): void => {
    port.postMessage(message)
    Atomics.add(posted, 0, 1)
    Atomics.notify(posted, 0)
  }
  // A caller that blocks hears no `exit` event.
  let fatal: PackedError | undefined
  process.on('uncaughtExceptionMonitor', (error) => {
    fatal = packError(error)
  })
  process.on('exit', (code) => post({ type: 'exit', code, error: fatal }))

  const onError = (error: unknown, scope: Scope): void => {
    const { state: _state, platform: _platform, ...plain } = scope as Scope & { platform?: unknown }
    post({ type: 'report', error: packError(error), scope: JSON.parse(JSON.stringify(plain)) })
  }
  const callable = asyncCallable(new Host(await loadDefault<App>(module), { ...options, onError }, 'toWsgi'))
  const calls = new Map<number, OpenCall>()
  const answer = (id: number, answer: Answer): void => post({ type: 'answer', id, answer })

  const begin = (id: number, environ: Record<string, unknown>): void => {
    const read = (size: number): Promise<unknown> => {
      call.reading = deferred<unknown>()
      answer(id, { type: 'read', size })
      return call.reading.promise
    }
    const body = callable({ ...environ, 'wsgi.input': { read } }, (status, headers) =>
      answer(id, { type: 'head', status, headers }),
    )
    const call: OpenCall = { body, reading: undefined }
    calls.set(id, call)
  }

  port.on('message', (message: ToApp) => {
    if (message.type === 'shutdown') {
      callable.close().then(
        () => post({ type: 'stopped' }),
        (error) => post({ type: 'stopped', error: packError(error) }),
      )
      return
    }
    const { id } = message
    const call = calls.get(id)
    if (message.type === 'call') begin(id, message.environ)
    else if (message.type === 'input') {
      if (message.error) call?.reading?.reject(unpackError(message.error))
      else call?.reading?.resolve(message.bytes)
    } else if (message.type === 'next') {
      call?.body.next().then(
        ({ done, value }) => answer(id, done ? { type: 'end' } : { type: 'piece', bytes: value }),
        (error) => answer(id, { type: 'end', error: packError(error) }),
      )
    } else {
      calls.delete(id)
      call?.body.close()
    }
  })
}
