import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import type { Environ } from '../../../environ/build-environ.js'
import type { Send } from '../../../protocol/app.js'
import { ClientDisconnected } from '../../../protocol/errors.js'
import type { HttpResponseStart } from '../../../protocol/messages.js'
import { DONE } from '../../../protocol/promises.js'
import type { SpoolStore } from '../../gateway/spool.js'
import { loadDefault, type PackedError, packError } from '../module-thread.js'
import type { WsgiApp } from '../types.js'
import { CallableCall } from './callable-call.js'
import { wsgiEnviron } from './environ.js'
import { SpoolInput } from './input.js'
import { SendWindow } from './send-window.js'

export interface CallableSetup {
  module: string
  multithread: boolean
}

export interface Job {
  type: 'job'
  variables: Environ
  store: SpoolStore
  size: number
  window: SharedArrayBuffer
}

export type ToCallable = Job | { type: 'leave' }

export type FromCallable =
  | HttpResponseStart
  | { type: 'http.response.body'; body: Uint8Array; more_body: boolean }
  | { type: 'log'; text: string }
  | { type: 'done'; error?: PackedError }
  | { type: 'ready' }

/** The entry of a thread of `fromWsgi`, which runs one request at a time. */
export async function main(): Promise<void> {
  const { module, multithread } = workerData as CallableSetup
  const port = parentPort as MessagePort
  const app = await loadDefault<WsgiApp>(module)
  const post = (message: FromCallable, moved?: ArrayBuffer): void =>
    port.postMessage(message, moved && [moved])
  const log = (text: string): void => post({ type: 'log', text })
  let call: CallableCall | undefined

  const run = async ({ variables, store, size, window: memory }: Job): Promise<void> => {
    const window = new SendWindow(memory)
    const send: Send = (message) => {
      if (window.closed) throw new ClientDisconnected()
      if (message.type === 'http.response.body') {
        const bytes = message.body as Uint8Array
        window.take(bytes.length)
        // Posting a view would copy the whole buffer behind it.
        const body = new Uint8Array(bytes)
        post({ type: message.type, body, more_body: Boolean(message.more_body) }, body.buffer)
      } else post(message as HttpResponseStart)
      return DONE
    }
    const input = new SpoolInput(store, size)
    call = new CallableCall(send, variables.REQUEST_METHOD, Number.POSITIVE_INFINITY)
    try {
      if (window.closed) call.leave()
      await call.run(app, wsgiEnviron(variables, input, log, multithread))
      post({ type: 'done' })
    } catch (error) {
      post({ type: 'done', error: packError(error) })
    }
    input.detach()
    // Nothing that the callable has left running may write into the next response.
    window.close()
  }

  port.on('message', (message: ToCallable) => (message.type === 'job' ? run(message) : call?.leave()))
  post({ type: 'ready' })
}
