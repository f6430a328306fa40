import { show } from './errors.js'

/** For a structured log. `script` is the program that a line comes from or is about, and heads that line. */
export type WarningFields = { script?: string } & Record<string, unknown>

export type Warn = (message: string, fields?: WarningFields) => void

// The command and the app that it loads may each have their own copy of this module.
const SINK = /* @__PURE__ */ Symbol.for('asgi-bridge.warn')
const holder = globalThis as { [SINK]?: Warn | undefined }

/** Writes a line to stderr, or to the command's log. Whatever a client chose must be quoted with `show`. */
export const warn: Warn = (message, fields) => {
  const parts = fields?.script === undefined ? [message] : [show(fields.script), message]
  const sink = holder[SINK]
  if (sink) sink(parts.join(': '), fields)
  else console.error(`asgi-bridge${': %s'.repeat(parts.length)}`, ...parts)
}

/** Sends the warnings of this thread, and what its scripts write to stderr, to `sink`. `undefined` undoes that. */
export function redirectWarnings(sink: Warn | undefined): void {
  holder[SINK] = sink
}
