import { inspect } from 'node:util'
import { AsgiError } from '../protocol/errors.js'

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const
export const LOG_FORMATS = ['text', 'json'] as const

type Level = (typeof LOG_LEVELS)[number]

/** Writes one entry. `fields` go into a JSON entry only, so `message` says all that a reader needs. */
export type Write = (message: string, fields?: object) => void
export type Log = Record<Exclude<Level, 'silent'>, Write>

export interface LogOptions {
  logLevel: Level
  logFormat: (typeof LOG_FORMATS)[number]
}

// Entries are dropped while this much waits for a reader that has stalled.
const MAX_UNWRITTEN = 8 * 1024 * 1024
const UNPRINTABLE = /[^\n\t\x20-\x7e\xa0-\u2027\u202f-\uffff]/g
const NODE_FRAME = /\n +at (?:.*\(|async )?node:.*?(?=(?: \{)?$)/gm

export function isLogged(level: Level, { logLevel }: LogOptions): boolean {
  return LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(logLevel)
}

/** Warnings and errors go to stderr, the rest to stdout. */
export function createLog(options: LogOptions): Log {
  const writer =
    (level: Level, stream: NodeJS.WriteStream, label = ''): Write =>
    (message, fields) => {
      if (!isLogged(level, options) || stream.writableLength > MAX_UNWRITTEN) return
      const time = new Date().toISOString()
      // An error's message may quote a client, so only the first line of an entry starts in the first column.
      const entry =
        options.logFormat === 'json'
          ? JSON.stringify({ time, level, pid: process.pid, message, ...fields })
          : `${time} ${label}${message.replaceAll('\n', '\n  ')}`
      stream.write(`${entry.replace(UNPRINTABLE, escapeCharacter)}\n`)
    }
  return {
    debug: writer('debug', process.stdout),
    info: writer('info', process.stdout),
    warn: writer('warn', process.stderr, 'warning: '),
    error: writer('error', process.stderr, 'error: '),
  }
}

/** An error that another process has already put in words. */
export class Explained extends Error {}

/** Our own errors say all in their message. A stack helps only with those of the app. */
export function explain(error: unknown): string {
  if (error instanceof Explained) return error.message
  if (!(error instanceof AsgiError)) return inspect(error).replace(NODE_FRAME, '')
  const fromApp = error.cause !== undefined && !/_(?:LISTEN|TLS)$/.test(error.code)
  return `${error.message} [${error.code}]${fromApp ? `\n${explain(error.cause)}` : ''}`
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}
