import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import type { Worker, WorkerOptions } from 'node:worker_threads'
import { AsgiError, codeOf, show } from '../../protocol/errors.js'

/** An error on its way to another thread. Cloning it as it is would lose its `code`, or fail on its `cause`. */
export interface PackedError {
  name: string
  message: string
  stack: string | undefined
  code: string | undefined
  cause: PackedError | undefined
}

const TYPESCRIPT = /\.[cm]?tsx?$/
const TSX_LOADER = /(?:^|[/\\=])tsx(?:$|[/\\])/

/** The URL of a module that is given by URL, or by a path from the working directory. */
export function moduleHref(module: string | URL): string {
  return module instanceof URL || /^(?:file|data):/.test(module) ? String(module) : pathToFileURL(module).href
}

/** Starts a thread that runs `main` of the file `entry`, below this folder, and that can load the user's `module`. */
export function startThread(entry: string, module: string, options: WorkerOptions): Worker {
  const file = new URL(`${entry}${TYPESCRIPT.test(import.meta.url) ? '.ts' : '.js'}`, import.meta.url)
  if (!existsSync(file)) {
    throw threadError(module, `needs the file ${show(file.href)}. Keep asgi-bridge out of your bundle`)
  }
  // Node does not pass the loaders that tsx has registered on to a thread.
  const loaders = needsTsx(file.href, module) ? tsxLoaders(module) : []
  const boot = `(async () => {
    for (const loader of ${JSON.stringify(loaders)}) (await import(loader)).register()
    await (await import(${JSON.stringify(file.href)})).main()
  })().catch((error) => process.nextTick(() => { throw error }))`
  const { Worker } = process.getBuiltinModule('node:worker_threads')
  return new Worker(boot, { ...options, eval: true })
}

/** The module's default export, which must be a function. */
export async function loadDefault<Export>(module: string): Promise<Export> {
  const { default: outer } = await import(module)
  // A module that was compiled to CommonJS keeps its default export one level down.
  const value = typeof outer === 'function' ? outer : (outer?.default ?? outer)
  if (typeof value === 'function') return value
  throw new AsgiError('ERR_ASGI_NOT_AN_APP', `Its default export must be a function, but is ${show(value)}`)
}

export function threadError(module: string, problem: string, cause?: unknown): AsgiError {
  const detail = cause instanceof Error ? `: ${cause.message}` : ''
  return new AsgiError('ERR_ASGI_WSGI_THREAD', `The thread of ${show(module)} ${problem}${detail}.`, {
    cause,
  })
}

export function threadSilent(module: string, timeout: number): AsgiError {
  return new AsgiError(
    'ERR_ASGI_WSGI_TIMEOUT',
    `The thread of ${show(module)} was silent for ${timeout} ms. Raise timeout if it needs longer.`,
  )
}

export function packError(error: unknown, depth = 4): PackedError {
  const { name, message, stack, cause } =
    error instanceof Error ? error : new Error(typeof error === 'string' ? error : show(error))
  const inner = cause === undefined || depth === 0 ? undefined : packError(cause, depth - 1)
  return { name: String(name), message: String(message), stack, code: codeOf(error), cause: inner }
}

export function unpackError({ name, message, stack, code, cause }: PackedError): Error {
  const error = new Error(message, cause && { cause: unpackError(cause) })
  Object.defineProperty(error, 'name', { value: name, writable: true, configurable: true })
  return Object.assign(error, { stack }, code && { code })
}

function needsTsx(...files: string[]): boolean {
  if (process.versions.bun || process.versions.deno) return false
  return files.some((file) => TYPESCRIPT.test(file)) || process.execArgv.some((flag) => TSX_LOADER.test(flag))
}

/** Looks for tsx where this process got it, beside the module, and beside us. Without it, TypeScript is left to Node. */
function tsxLoaders(module: string): string[] {
  for (const base of [...process.execArgv.filter((flag) => TSX_LOADER.test(flag)), module, import.meta.url]) {
    try {
      const files = ['tsx/cjs/api', 'tsx/esm/api'].map((api) => createRequire(base).resolve(api))
      // The CommonJS build of the second cannot find its own hooks.
      return files.map((file) => pathToFileURL(file.replace(/\.cjs$/, '.mjs')).href)
    } catch {
      // Not installed there.
    }
  }
  return []
}
