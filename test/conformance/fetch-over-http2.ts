import { constants } from 'node:http2'
import { pipeline, Readable } from 'node:stream'

/** `fetch` over one HTTP/2 session, which Node's own does not speak. */
export function fetchOver(session) {
  return (url, { method = 'GET', headers, body, signal } = {}) => {
    const head = { ':path': url.replace(/^https?:\/\/[^/]+/, ''), ':method': method, ...headers }
    const stream = session.request(head, { endStream: body === undefined, signal })
    if (body instanceof ReadableStream) pipeline(Readable.fromWeb(body), stream, () => {})
    else if (body) stream.end(body)
    const chunks = stream[Symbol.asyncIterator]()
    const source = {
      async pull(controller) {
        const { done, value } = await chunks.next()
        if (!done) controller.enqueue(value)
        else if (stream.rstCode) controller.error(new Error(`Reset: ${stream.rstCode}`))
        else controller.close()
      },
      cancel: () => stream.close(constants.NGHTTP2_CANCEL),
    }
    return new Promise((resolve, reject) => {
      stream.on('error', reject).on('response', ({ ':status': status, ...fields }) => {
        const pairs = Object.entries(fields).flatMap(([name, value]) =>
          [value].flat().map((one) => [name, one]),
        )
        const empty = status === 204 || status === 304
        resolve(new Response(empty ? null : new ReadableStream(source), { status, headers: pairs }))
      })
    })
  }
}
