import type { Send } from '../../../protocol/app.js'
import { DONE, ignore } from '../../../protocol/promises.js'

/** A `send` for code that cannot wait: each message goes when the one before is through, and none after a failure. */
export function inOrder(send: Send): Send {
  let tail = DONE
  return (message) => {
    const sent = tail === DONE ? send(message) : tail.then(() => send(message))
    tail = sent
    if (sent !== DONE) {
      sent.then(() => {
        if (tail === sent) tail = DONE
      }, ignore)
    }
    return sent
  }
}
