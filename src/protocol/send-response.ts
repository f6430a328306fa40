import type { Send } from './app.js'
import { toHeaderPairs, withoutHopByHop } from './headers.js'
import { ignore } from './promises.js'

/** Sends a fetch `Response` as a start message and its body. */
export async function sendResponse(response: Response, send: Send): Promise<void> {
  const reader = response.body?.getReader()
  try {
    const headers = withoutHopByHop(toHeaderPairs(response.headers))
    await send({ type: 'http.response.start', status: response.status, headers })
    for (let next = await reader?.read(); next && !next.done; next = await reader?.read()) {
      await send({ type: 'http.response.body', body: next.value, more_body: true })
    }
    await send({ type: 'http.response.body' })
  } catch (error) {
    reader?.cancel(error).catch(ignore)
    throw error
  }
}
