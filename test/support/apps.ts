import { parseRoot, parseTarget } from '../../src/environ/target.js'

/** The scope of a GET, for calling an app with no host. */
export function httpScope(target, fields = {}) {
  const asgi = { version: '3.0', spec_version: '2.5' }
  const request = {
    type: 'http',
    asgi,
    http_version: '1.1',
    method: 'GET',
    scheme: 'http',
    headers: [],
    extensions: {},
  }
  return { ...request, ...parseTarget(target, parseRoot()), ...fields }
}

/** A promise with its `resolve`, for a test to wait on what an app does. */
export function signal() {
  let resolve
  const promise = new Promise((fulfil) => {
    resolve = fulfil
  })
  return Object.assign(promise, { resolve })
}

export const start = (status = 200, headers = []) => ({ type: 'http.response.start', status, headers })
export const piece = (body) => ({ type: 'http.response.body', body, more_body: true })
export const last = (body = '') => ({ type: 'http.response.body', body })

export async function reply(send, body = '', status = 200, headers = []) {
  await send(start(status, headers))
  await send(last(body))
}

export function replyJson(send, value) {
  return reply(send, JSON.stringify(value), 200, [['content-type', 'application/json']])
}

/** An app for HTTP alone: it has no lifespan. */
export const httpApp = (app) => async (scope, receive, send) => {
  if (scope.type === 'http') await app(scope, receive, send)
}

/** The whole request body, or `undefined` if the client leaves first. */
export async function readBody(receive) {
  const chunks = []
  for (let more = true; more; ) {
    const message = await receive()
    if (message.type !== 'http.request') return undefined
    chunks.push(message.body)
    more = message.more_body
  }
  return new Uint8Array(await new Blob(chunks).arrayBuffer())
}

export async function untilDisconnect(receive) {
  let message = await receive()
  while (!message.type.endsWith('.disconnect')) message = await receive()
  return message
}
