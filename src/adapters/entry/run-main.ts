import { readFileSync, statSync } from 'node:fs'
import Module, { createRequire } from 'node:module'
import { dirname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { AsgiError, codeOf, show } from '../../protocol/errors.js'

const ENDINGS = ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts', '.tsx', '.jsx']
const NEEDS_TSX = /\.(?:[cm]?ts|[jt]sx)$/

/** How often each file has been run. */
const runs = /* @__PURE__ */ new Map<string, number>()

export function cannotLoad(message: string, cause?: unknown): AsgiError {
  return new AsgiError('ERR_ASGI_LOAD', message, cause === undefined ? undefined : { cause })
}

/** Finds a module as `node` does: its ending may be left out, and a folder stands for its package's `main` or its index. */
export function findModule(label: string, folder = process.cwd()): string {
  const path = resolve(folder, label)
  const withEndings = (base: string): string[] => ENDINGS.map((end) => base + end)
  const file =
    [path, ...withEndings(path)].find(isFile) ??
    packageMain(path) ??
    withEndings(resolve(path, 'index')).find(isFile)
  if (file) return file
  throw cannotLoad(`Cannot find the module ${show(label)} in ${folder}. Give the path of the app's file.`)
}

/** Gives a module's text, once it is known that Node can load it. */
export async function prepareModule(file: string, label: string): Promise<string> {
  const bytes = readFileSync(file)
  // A byte-order mark of UTF-16, or the NUL of its first character.
  if (/^(?:\xff\xfe|\xfe\xff|.?\0)/s.test(bytes.toString('latin1', 0, 2)))
    throw cannotLoad(`${label} is saved as UTF-16, which Node cannot run. Save it as UTF-8.`)
  if (NEEDS_TSX.test(file)) await enableTypeScript(file, label)
  return bytes.toString()
}

/** Gives the process the arguments of `node file ...args`, and gives what puts back its own. */
export function setArguments(file: string | undefined, args: readonly string[]): () => void {
  const { argv, mainModule } = process
  // In place, as modules keep the array.
  const before = argv.splice(1, argv.length, file ?? argv[1] ?? '', ...args)
  return () => {
    argv.splice(1, argv.length, ...before)
    process.mainModule = mainModule
  }
}

/**
 * For a file that is imported in place of being run. CommonJS code finds its project through `require.main`, which is
 * missing where the process began with an ES module. This one is not the file's `module`, so its guards stay shut.
 */
export function standInForMain(file: string): void {
  const filename = createRequire(file).resolve(file)
  const paths = createRequire(filename).resolve.paths('any') ?? []
  process.mainModule ??= Object.assign(new Module('.'), { filename, path: dirname(filename), paths })
}

/** Runs a file as the main module, afresh if it has run before. An ES module's failure is an uncaught exception. */
export async function runMain(file: string): Promise<void> {
  const require = createRequire(file)
  const real = require.resolve(file)
  const run = runs.get(real) ?? 0
  const wasCommonJs = real in require.cache
  noteRun(real)
  delete require.cache[real]
  process.mainModule = undefined
  // Node never runs an ES module twice under one URL, and takes `.mts` for CommonJS unless tsx was there at its start.
  if (run > 0 && !wasCommonJs) await import(`${pathToFileURL(real).href}?run=${run}`)
  else if (file.endsWith('.mts')) await import(pathToFileURL(real).href)
  else Module.runMain(file)
}

/** Says that a file has been loaded, so that `runMain` must load it afresh. */
export function noteRun(file: string): void {
  const real = createRequire(file).resolve(file)
  runs.set(real, (runs.get(real) ?? 0) + 1)
}

/** The app's own tsx is preferred, as `npx` may have put this package elsewhere. */
async function enableTypeScript(file: string, label: string): Promise<void> {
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

function packageMain(folder: string): string | undefined {
  // The command has always taken a folder's index ahead of its package's `main`.
  if (ENDINGS.some((end) => isFile(resolve(folder, `index${end}`)))) return undefined
  try {
    return createRequire(import.meta.url).resolve(folder)
  } catch {
    return undefined
  }
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}
