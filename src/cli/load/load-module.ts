import { pathToFileURL } from 'node:url'
import { cannotLoad, findModule, noteRun, standInForMain } from '../../adapters/entry/run-main.js'
import { type AsgiError, show } from '../../protocol/errors.js'

/** A module and the export that is asked of it. */
export interface Target {
  /** As it was typed. */
  label: string
  file: string
  /** A name, or a path such as `api.app`. */
  exportName: string | undefined
}

export type Exports = Record<string, unknown>

/** Reads `module[:export]`. The file's ending may be left out. */
export function findTarget(argument: string): Target {
  const [, label = argument, exportName] = /^(.+):([\p{ID_Continue}$.]+)$/u.exec(argument) ?? []
  return { label, file: findModule(label), exportName }
}

export async function importModule({ label, file }: Target): Promise<Exports> {
  noteRun(file)
  standInForMain(file)
  const namespace: Exports = await import(pathToFileURL(file).href).catch((error) => {
    // The stack of a syntax error in an ES module does not say where it is.
    const advice = error instanceof SyntaxError ? `; "node ${label}" shows the line` : ''
    throw cannotLoad(`${label} threw while it was imported. Fix this error${advice}.`, error)
  })
  return exportsOf(namespace)
}

export function pickExport(exports: Exports, { exportName }: Target): unknown {
  const step = (value: unknown, key: string): unknown => (value as Exports | null | undefined)?.[key]
  return exportName ? exportName.split('.').reduce(step, exports) : (exports.default ?? exports.app)
}

export function missingExport(exports: Exports, { label, exportName }: Target): AsgiError {
  const names = Object.keys(exports).filter((name) => exports[name] !== undefined)
  const has = names.length > 0 ? `exports ${names.join(', ')}` : 'exports nothing'
  const wanted = exportName ? `no export ${show(exportName)}` : 'no default export and none named "app"'
  const remedy =
    names.length > 0
      ? `Name one, as in ${label}:${names[0]}`
      : 'Add "export default app" or "module.exports = app"'
  const program = exportName ? '' : ' If it is a program that listens by itself, add --interface entry.'
  return cannotLoad(`${label} has ${wanted}; it ${has}. ${remedy}.${program}`)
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
