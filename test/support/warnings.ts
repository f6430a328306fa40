import { onTestFinished } from 'vitest'
import { redirectWarnings } from '../../src/protocol/warnings.js'

/** Collects the warnings of this thread until the test ends. */
export function capturedWarnings() {
  const lines = []
  redirectWarnings((message) => lines.push(message))
  onTestFinished(() => redirectWarnings(undefined))
  return lines
}
