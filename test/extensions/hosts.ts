import { once } from 'node:events'
import { connect, createServer } from 'node:http2'
import { toNode } from 'asgi-bridge'
import { onTestFinished } from 'vitest'
import { request } from '../support/clients.js'
import { listening, served } from '../support/servers.js'
import { clientFor } from '../testing/client.js'

const linksOf = (interim) => interim.flatMap(({ link }) => link.split(/, (?=<)/))

/**
 * The hosts that offer the HTTP extensions. Each gives the app's `errors` and `get(headers, method)`, which resolves with
 * `{status, headers, bytes, trailers, links}` and rejects if the response breaks off.
 */
export const HOSTS = {
  async 'HTTP/1.1'(app) {
    const { url, errors } = await served(app)
    const get = async (headers, method) => {
      const response = await request(url, { headers, method })
      return { ...response, links: linksOf(response.interim.map((info) => info.headers)) }
    }
    return { errors, get }
  },

  async 'HTTP/2'(app) {
    const errors = []
    const { url } = await listening(createServer(toNode(app, { onError: (error) => errors.push(error) })))
    const session = connect(url).on('error', () => {})
    onTestFinished(() => session.destroy())
    const get = async (fields, method = 'GET') => {
      const stream = session.request({ ':method': method, ...fields }).end()
      const seen = { interim: [], trailers: {}, chunks: [] }
      stream.on('headers', (headers) => seen.interim.push(headers))
      stream.on('response', (headers) => Object.assign(seen, { headers, status: headers[':status'] }))
      stream.on('trailers', (trailers) =>
        Object.assign(seen.trailers, Object.fromEntries(Object.entries(trailers))),
      )
      stream.on('data', (chunk) => seen.chunks.push(chunk))
      await once(stream, 'close')
      return { ...seen, bytes: Buffer.concat(seen.chunks), links: linksOf(seen.interim) }
    }
    return { errors, get }
  },

  async testClient(app) {
    const errors = []
    const client = await clientFor(app, { onError: (error) => errors.push(error) })
    const get = async (headers, method) => {
      const response = await client.fetch('/', { headers, method })
      return {
        status: response.status,
        headers: Object.fromEntries(response.headers),
        bytes: Buffer.from(await response.arrayBuffer()),
        trailers: response.status === 500 ? {} : Object.fromEntries(await response.trailers),
        links: response.earlyHints,
      }
    }
    return { errors, get }
  },
}

/** An app that sends these messages. `refusals` collects the code of each `send` that rejects. */
export function script(...messages) {
  const refusals = []
  const app = async (scope, _receive, send) => {
    if (scope.type !== 'http') return
    for (const message of messages) {
      await send(message).catch((error) => {
        refusals.push(error.code)
        throw error
      })
    }
  }
  return Object.assign(app, { refusals })
}

/** Whether a client could take the outcome of a request for a good, whole response. */
export const looksWhole = (getting) =>
  getting.then(
    ({ status }) => status === 200,
    () => false,
  )
