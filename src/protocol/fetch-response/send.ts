import type { Send } from '../app.js'
import type { Failure } from '../errors.js'
import type { HttpResponseStart } from '../messages.js'
import { handled, ignore } from '../promises.js'
import { type BodyRead, type BodyReader, bodyReader, isDecoded, responseHeaders } from './parts.js'
import { promptly } from './promptly.js'

/** What the sender of a response knows of the request. */
export interface Recipient {
  /** Whether the request is a HEAD, for which a body that is not at hand is not waited for. */
  readonly headOnly: boolean
  /** The body will take time. `stop` cancels it, and makes `sendResponse` reject with the reason. */
  streaming(stop: (reason: unknown) => void): void
}

/** Sends a fetch `Response` as messages. A body that is at hand goes in one, so that the host can tell its length. */
export async function sendResponse(response: Response, send: Send, recipient?: Recipient): Promise<void> {
  const reader = bodyReader(response)
  try {
    let headers = responseHeaders(response)
    let pending = reader?.read()
    // Only a response from `fetch` has a URL.
    if (pending && response.url && (await isDecoded(headers, handled(pending)))) {
      headers = headers.filter(([name]) => name !== 'content-encoding' && name !== 'content-length')
    }
    const start: HttpResponseStart = { type: 'http.response.start', status: response.status, headers }
    if (response.statusText) start.reason = response.statusText
    const first = pending && (await promptly(pending))
    const body = first && !first.done ? first.value : undefined
    if (body !== undefined) pending = reader?.read()
    const whole = !pending || (body === undefined ? first : await promptly(pending))?.done

    await send(start)
    if (whole) return await send({ type: 'http.response.body', body })
    if (recipient?.headOnly) reader?.cancel().catch(ignore)
    else {
      if (body !== undefined) await send({ type: 'http.response.body', body, more_body: true })
      await sendRest(reader as BodyReader, pending as Promise<BodyRead>, send, recipient)
    }
    await send({ type: 'http.response.body' })
  } catch (error) {
    reader?.cancel(error).catch(ignore)
    throw error
  }
}

async function sendRest(
  reader: BodyReader,
  pending: Promise<BodyRead>,
  send: Send,
  recipient: Recipient | undefined,
): Promise<void> {
  let stopped: Failure | undefined
  recipient?.streaming((error) => {
    stopped = { error }
    reader.cancel(error).catch(ignore)
  })
  try {
    for (let next = await pending; !next.done; next = await reader.read()) {
      await send({ type: 'http.response.body', body: next.value, more_body: true })
    }
  } catch (error) {
    stopped ??= { error }
  }
  // A cancelled stream reads as ended, but that is no whole body.
  if (stopped) throw stopped.error
}
