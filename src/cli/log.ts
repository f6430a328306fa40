import { Buffer } from 'node:buffer'
import { inspect } from 'node:util'
import { AsgiError } from '../protocol/errors.js'

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const
export const LOG_FORMATS = ['text', 'json'] as const

type Level = (typeof LOG_LEVELS)[number]

/** Writes one entry. `fields` go into a JSON entry only, so `message` says all that a reader needs. */
export type Write = (message: string, fields?: object) => void
/** `access` is `info` for the lines of requests, which are written together at the end of a turn of the event loop. */
export type Log = Record<Exclude<Level, 'silent'> | 'access', Write>

export interface LogOptions {
  logLevel: Level
  logFormat: (typeof LOG_FORMATS)[number]
}

// Entries are dropped while this much waits for a reader that has stalled.
const MAX_UNWRITTEN = 8 * 1024 * 1024
// A write of up to 4,096 bytes stays whole on a pipe that several workers share.
const MAX_BATCH = 4096
const UNPRINTABLE = /[^\n\t\x20-\x7e\xa0-\u2027\u202f-\uffff]/g
const NODE_FRAME = /\n +at (?:.*\(|async )?node:.*?(?=(?: \{)?$)/gm

export function isLogged(level: Level, { logLevel }: LogOptions): boolean {
  return LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(logLevel)
}

/** Warnings and errors go to stderr, the rest to stdout. */
export function createLog(options: LogOptions): Log {
  let batch = ''
  let batchBytes = 0
  const flush = (): void => {
    if (batch) process.stdout.write(batch)
    batch = ''
    batchBytes = 0
  }
  const gather = (line: string): void => {
    const bytes = Buffer.byteLength(line)
    if (batchBytes + bytes > MAX_BATCH) flush()
    if (!batch) setImmediate(flush)
    batch += line
    batchBytes += bytes
  }
  process.on('exit', flush)

  const writer =
    (level: Level, stream: NodeJS.WriteStream, label = '', gathered = false): Write =>
    (message, fields) => {
      if (!isLogged(level, options) || stream.writableLength > MAX_UNWRITTEN) return
      const time = now()
      // An error's message may quote a client, so only the first line of an entry starts in the first column.
      const entry =
        options.logFormat === 'json'
          ? JSON.stringify({ time, level, pid: process.pid, message, ...fields })
          : `${time} ${label}${message.replaceAll('\n', '\n  ')}`
      const line = `${entry.replace(UNPRINTABLE, escapeCharacter)}\n`
      if (gathered) return gather(line)
      flush()
      stream.write(line)
    }
  return {
    debug: writer('debug', process.stdout),
    info: writer('info', process.stdout),
    access: writer('info', process.stdout, '', true),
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

let clock = { time: 0, text: '' }

function now(): string {
  const time = Date.now()
  if (time !== clock.time) clock = { time, text: new Date(time).toISOString() }
  return clock.text
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}
