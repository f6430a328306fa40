import type { Send } from '../app.js'
import { byteLength } from '../bytes.js'
import type { Failure } from '../errors.js'
import type { HttpResponseStart } from '../messages.js'
import { ignore } from '../promises.js'
import { type BodyRead, type BodyReader, openResponse, withHeader } from './parts.js'
import { promptly } from './promptly.js'
import { RUNTIME } from './runtime.js'

/** What the sender of a response knows of the request. */
export interface Recipient {
  /** Whether the request is a HEAD, for which a body that is still to come is not waited for. */
  readonly headOnly: boolean
  /** The body will take time. `stop` cancels it, and makes `sendResponse` reject with the reason. */
  streaming(stop: (reason: unknown) => void): void
}

/** Sends a fetch `Response` as messages. A body that is in memory goes in one, so that the host can tell its length. */
export async function sendResponse(
  response: Response,
  send: Send,
  recipient?: Recipient,
  open = openResponse,
): Promise<void> {
  const opened = await open(response)
  const { reader } = opened
  try {
    let pending = opened.first ?? reader?.read()
    const first = pending && !opened.streamed ? await promptly(pending) : undefined
    const body = first && !first.done ? first.value : undefined
    if (body !== undefined) pending = reader?.read()
    const whole = !pending || (body === undefined ? first : await promptly(pending))?.done
    // The other runtimes go by the body, whatever the header says.
    const measured = whole && body?.length && RUNTIME !== 'node'
    const headers = measured
      ? withHeader(opened.headers, 'content-length', String(byteLength(body)))
      : opened.headers
    const start: HttpResponseStart = { type: 'http.response.start', status: response.status, headers }
    if (response.statusText) start.reason = response.statusText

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
