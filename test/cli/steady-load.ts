import { Agent } from 'node:http'
import { onTestFinished } from 'vitest'
import { request } from '../support/clients.js'

/**
 * Keeps a few clients posting, half on kept-alive connections and half on new ones. Nothing is retried: `failures` has
 * every error and every status but 200. `answers` counts the rest by `classify`.
 */
export function steadyLoad(
  url,
  { classify = (text) => text, createAgent = (options) => new Agent(options) } = {},
) {
  const load = { clients: 4, answers: new Map(), failures: [], stop }
  let running = true
  const loops = Array.from({ length: load.clients }, async (_, index) => {
    const agent = createAgent({ keepAlive: index % 2 === 0 })
    while (running) {
      try {
        const { status, text } = await request(url, { method: 'POST', body: 'load', agent })
        if (status !== 200) throw new Error(`Status ${status}`)
        const kind = classify(text)
        load.answers.set(kind, (load.answers.get(kind) ?? 0) + 1)
      } catch (error) {
        load.failures.push(error.message)
      }
    }
    agent.destroy()
  })
  async function stop() {
    running = false
    await Promise.all(loops)
  }
  onTestFinished(() => {
    running = false
  })
  return load
}
