import type { IncomingHttpHeaders } from 'node:http'
import type { Header } from '../../../protocol/scope.js'

// These describe the bytes that are still to come, whatever other code has made of them.
const FRAMING = /^(?:content-length|transfer-encoding)$/

/**
 * The headers as received, with what outer code has since done to `req.headers`. A header that it has removed, such as
 * a client's claim to be some user, must not come back.
 */
export function withEdits(received: Header[], current: IncomingHttpHeaders): Header[] {
  if (isUntouched(received, current)) return received
  const lines = new Map<string, string[]>()
  for (const [name, value] of received) {
    const values = lines.get(name)
    if (values) values.push(value)
    else lines.set(name, [value])
  }
  const intact = new Set<string>()
  for (const [name, values] of lines) {
    if (
      FRAMING.test(name) ||
      (name === 'host' && current[name] === undefined) ||
      isJoined(current[name], values)
    )
      intact.add(name)
  }
  const headers = received.filter(([name]) => intact.has(name))
  for (const [spelling, value] of Object.entries(current)) {
    const name = spelling.toLowerCase()
    if (value === undefined || value === null || name[0] === ':' || intact.has(name)) continue
    for (const line of [value].flat()) headers.push([name, String(line)])
  }
  return headers
}

/** Whether a value is what Node makes of these lines: the first, a list, or all joined. */
function isJoined(value: string | string[] | undefined, lines: readonly string[]): boolean {
  const text = Array.isArray(value) ? value.join(', ') : value
  return text === lines[0] || text === lines.join(', ') || text === lines.join('; ')
}

/** The usual case, told without building anything: each name stands once, with its value, and none is added. */
function isUntouched(received: readonly Header[], current: IncomingHttpHeaders): boolean {
  let count = 0
  for (const name in current) {
    const header = received[count++]
    if (header?.[0] !== name || header[1] !== current[name]) return false
  }
  return count === received.length
}
