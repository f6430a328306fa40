import { DONE, ignore } from '../promises.js'

// Enough for a stream that holds its whole body, or for a message to pass several layers of middleware.
const MAX_TICKS = 32

/** The promise's value if it comes without I/O or a timer, else `undefined`. A rejection is left to the caller. */
export async function promptly<T extends object>(promise: Promise<T>): Promise<T | undefined> {
  let result: T | undefined
  promise.then((value) => {
    result = value
  }, ignore)
  for (let tick = 0; tick < MAX_TICKS && result === undefined; tick++) await DONE
  return result
}
