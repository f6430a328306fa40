import { testClient } from 'asgi-bridge/testing'
import { onTestFinished } from 'vitest'

/** A test client for the length of the test, patient enough for a busy machine. */
export async function clientFor(app, options = {}) {
  const client = await testClient(app, { timeout: 25_000, ...options })
  onTestFinished(() => client.close())
  return client
}

/** The response with which a websocket is denied. */
export function denialOf(opening) {
  return opening.then(
    () => Promise.reject(new Error('The websocket was accepted')),
    (error) => error.response ?? Promise.reject(error),
  )
}
