import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:http2'
import { get } from 'node:https'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'

export const CERT_FILE = fileURLToPath(new URL('fixtures/test-only-cert.pem', import.meta.url))
export const KEY_FILE = fileURLToPath(new URL('fixtures/test-only-key.pem', import.meta.url))
export const tls = { cert: readFileSync(CERT_FILE, 'utf8'), key: readFileSync(KEY_FILE, 'utf8') }

// A test run on a machine whose clock is behind the certificate's first day must still pass.
export const trusting = { rejectUnauthorized: false }

export function httpsGet(url, options = {}) {
  return new Promise((resolve, reject) => {
    get(url, { agent: false, ...trusting, ...options }, (res) => {
      res.toArray().then((chunks) => resolve({ status: res.statusCode, text: chunks.join('') }), reject)
    }).on('error', reject)
  })
}

/** An HTTP/2 session for the length of the test. `request` rejects if its stream is reset. */
export async function openSession(url) {
  const session = connect(url, trusting).on('error', () => {})
  onTestFinished(() => session.destroy())
  const closed = new Promise((resolve) => session.on('close', resolve))
  await once(session, 'connect')
  const request = (path, { body, ...headers } = {}) => {
    const stream = session.request({ ':path': path, ':method': body ? 'POST' : 'GET', ...headers })
    if (body) stream.end(body)
    return answerOf(stream)
  }
  return { session, closed, request }
}

export function answerOf(stream) {
  const answer = { interim: [], text: '' }
  stream.on('headers', (headers) => answer.interim.push(headers))
  stream.on('response', (headers) => Object.assign(answer, { status: headers[':status'], headers }))
  stream.on('trailers', (trailers) => Object.assign(answer, { trailers }))
  stream.setEncoding('utf8').on('data', (text) => {
    answer.text += text
  })
  return new Promise((resolve, reject) => {
    stream.on('error', reject)
    stream.on('close', () =>
      stream.rstCode ? reject(new Error(`Reset: ${stream.rstCode}`)) : resolve(answer),
    )
  })
}
