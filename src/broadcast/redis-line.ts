import { AsgiError } from '../protocol/errors.js'
import { type Deferred, DONE, deferred, ignore, settlesWithin } from '../protocol/promises.js'
import type { RedisConnection } from './redis-clients.js'
import { broadcastClosed } from './topics.js'

type Command = (connection: RedisConnection) => Promise<unknown>

/**
 * Runs commands on one connection, in order. While it is down they wait here and not in the client's own queue, so
 * that one which has timed out is never sent.
 */
export class RedisLine {
  readonly #connection: RedisConnection
  readonly #timeout: number
  readonly #waiting = new Map<Deferred<unknown>, Command>()
  #last: Promise<unknown> = DONE
  #outage: unknown = undefined

  constructor(connection: RedisConnection, timeout: number, onError: (error: unknown) => void) {
    this.#connection = connection
    this.#timeout = timeout
    connection.on('error', (error) => {
      if (this.#outage === undefined) onError(error)
      this.#outage = error
    })
    connection.on('ready', () => {
      this.#outage = undefined
      this.#flush()
    })
  }

  run(command: Command): Promise<void> {
    const answer = deferred<unknown>()
    this.#waiting.set(answer, command)
    if (this.#connection.isReady) this.#flush()
    const outcome = this.#await(answer)
    this.#last = outcome
    return outcome
  }

  /** Lets the commands under way finish first, unless Redis is known to be down. */
  async close(): Promise<void> {
    if (this.#outage === undefined) await this.#last.catch(ignore)
    for (const answer of this.#waiting.keys()) answer.reject(broadcastClosed())
    this.#waiting.clear()
    this.#connection.close()
  }

  #flush(): void {
    for (const [answer, command] of this.#waiting) {
      command(this.#connection).then(answer.resolve, (error) => {
        answer.reject(unavailable(`failed: ${error?.message}`, error))
      })
    }
    this.#waiting.clear()
  }

  async #await(answer: Deferred<unknown>): Promise<void> {
    if (!(await settlesWithin(answer.promise, this.#timeout))) {
      this.#waiting.delete(answer)
      throw unavailable(`had no answer within ${this.#timeout} ms`, this.#outage)
    }
    await answer.promise
  }
}

function unavailable(problem: string, cause: unknown): AsgiError {
  return new AsgiError(
    'ERR_ASGI_BROADCAST_UNAVAILABLE',
    `A broadcast's command to Redis ${problem}. Check the server and the client's settings.`,
    { cause },
  )
}
