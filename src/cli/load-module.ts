import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { statSync } from 'node:fs'
import { Server } from 'node:http'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { Server as TlsServer } from 'node:tls'
import { pathToFileURL } from 'node:url'
import { AsgiError, codeOf, show } from '../protocol/errors.js'
import type { Log } from './log.js'

/** A module and the export that is asked of it. */
export interface Target {
  /** As it was typed. */
  label: string
  file: string
  /** A name, or a path such as `api.app`. */
  exportName: string | undefined
}

type Exports = Record<string, unknown>

const ENDINGS = ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts', '.tsx', '.jsx']
const NEEDS_TSX = /\.(?:[cm]?ts|[jt]sx)$/
const LISTEN_CHANNEL = 'tracing:net.server.listen:asyncStart'
const LISTEN_ADVICE = 'asgi-bridge does the listening: take the call out, or move it to a file of its own'

export function cannotLoad(message: string, cause?: unknown): AsgiError {
  return new AsgiError('ERR_ASGI_LOAD', message, cause === undefined ? undefined : { cause })
}

/** Reads `module[:export]`. The file's ending may be left out. */
export function findTarget(argument: string): Target {
  const [, label = argument, exportName] = /^(.+):([\p{ID_Continue}$.]+)$/u.exec(argument) ?? []
  const path = resolve(label)
  const candidates = [
    path,
    ...[path, resolve(path, 'index')].flatMap((base) => ENDINGS.map((end) => base + end)),
  ]
  const file = candidates.find(isFile)
  if (file) return { label, file, exportName }
  throw cannotLoad(
    `Cannot find the module ${show(label)} in ${process.cwd()}. Give the path of the app's file.`,
  )
}

/** Imports the module and gives the export. */
export async function loadExport(target: Target, log: Log): Promise<unknown> {
  const { label, file, exportName } = target
  if (NEEDS_TSX.test(file)) await enableTypeScript(target)
  let listens = false
  const onListen = (message: unknown): void => {
    const { server } = message as { server: unknown }
    listens ||= server instanceof Server || server instanceof TlsServer
  }
  subscribe(LISTEN_CHANNEL, onListen)
  const namespace: Exports = await import(pathToFileURL(file).href).catch((error) => {
    // The stack of a syntax error in an ES module does not say where it is.
    const advice = error instanceof SyntaxError ? `; "node ${label}" shows the line` : ''
    throw cannotLoad(`${label} threw while it was imported. Fix this error${advice}.`, error)
  })
  unsubscribe(LISTEN_CHANNEL, onListen)

  const exports = exportsOf(namespace)
  const step = (value: unknown, key: string): unknown => (value as Exports | null | undefined)?.[key]
  const value = exportName ? exportName.split('.').reduce(step, exports) : (exports.default ?? exports.app)
  if (value !== undefined) {
    if (listens) log.warn(`${label} calls listen() itself, and that server runs too. ${LISTEN_ADVICE}.`)
    return value
  }
  const names = Object.keys(exports).filter((name) => exports[name] !== undefined)
  const has = names.length > 0 ? `exports ${names.join(', ')}` : 'exports nothing'
  const example = '"export default app" or "module.exports = app"'
  if (listens && names.length === 0) {
    throw cannotLoad(`${label} calls listen() and ${has}. ${LISTEN_ADVICE}, and add ${example}.`)
  }
  const wanted = exportName ? `no export ${show(exportName)}` : 'no default export and none named "app"'
  const remedy = names.length > 0 ? `Name one, as in ${label}:${names[0]}` : `Add ${example}`
  throw cannotLoad(`${label} has ${wanted}; it ${has}. ${remedy}.`)
}

/** Node gives the exports of CommonJS, and of TypeScript compiled to it, as the default export. */
function exportsOf({ __esModule, 'module.exports': _, ...namespace }: Exports): Exports {
  const inner = namespace.default as Exports | null | undefined
  const isBag =
    typeof inner === 'object' &&
    inner !== null &&
    (inner.__esModule || (Object.getPrototypeOf(inner) === Object.prototype && !inner.fetch && !inner.inject))
  return isBag ? { ...namespace, default: undefined, ...inner } : namespace
}

/** The app's own tsx is preferred, as `npx` may have put this package elsewhere. */
async function enableTypeScript({ file, label }: Target): Promise<void> {
  for (const base of [file, import.meta.url]) {
    try {
      await import(pathToFileURL(createRequire(base).resolve('tsx')).href)
      return
    } catch (error) {
      if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error
    }
  }
  if ((process.features as { typescript?: unknown }).typescript && !file.endsWith('x')) return
  throw cannotLoad(`Loading ${label} needs tsx. Run "npm install tsx", or serve the compiled JavaScript.`)
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}
