import { AsgiError } from '../../../protocol/errors.js'
import { type Starter, sharedStarter } from '../../../routing/lifespan-fan-out.js'
import { Lender } from '../../gateway/lender.js'
import { CallableThread } from './callable-thread.js'

/** The threads of one module. No pool library fitted: a call here streams both ways, and blocks on shared memory. */
export interface ThreadPool {
  readonly module: string
  readonly threads: Lender<CallableThread>
  /** Starts every thread for a host's lifespan. */
  readonly start: Starter
}

export function threadPool(
  module: string,
  size: number,
  maxWaiting: number,
  log: (text: string) => void,
): ThreadPool {
  const all = Array.from({ length: size }, () => new CallableThread({ module, multithread: size > 1 }, log))
  const unused = [...all]
  const busy = (): Error =>
    new AsgiError(
      'ERR_ASGI_WSGI_BUSY',
      `All ${size} threads are busy and ${maxWaiting} requests are waiting. Raise threads or maxWaiting.`,
    )
  return {
    module,
    threads: new Lender({ size, create: () => unused.pop() as CallableThread, maxWaiting, busy }),
    start: sharedStarter(
      () => Promise.all(all.map((thread) => thread.start())),
      () => Promise.all(all.map((thread) => thread.stop())),
    ),
  }
}
