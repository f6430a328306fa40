import type { Body } from './messages.js'

export const EMPTY: Uint8Array = /* @__PURE__ */ new Uint8Array(0)

const encoder = /* @__PURE__ */ new TextEncoder()
const nodeBuffer = (globalThis as { Buffer?: { byteLength(text: string): number } }).Buffer

/** Goes by tag as well, as test runners and `vm` contexts have a `Uint8Array` of their own. */
export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || Object.prototype.toString.call(value) === '[object Uint8Array]'
}

export function toBytes(body: Body): Uint8Array {
  return typeof body === 'string' ? encoder.encode(body) : body
}

export function byteLength(body: Body): number {
  if (typeof body !== 'string') return body.byteLength
  return nodeBuffer ? nodeBuffer.byteLength(body) : encoder.encode(body).byteLength
}

export function concatBytes(chunks: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.byteLength, 0))
  let offset = 0
  for (const chunk of chunks) {
    whole.set(chunk, offset)
    offset += chunk.byteLength
  }
  return whole
}
