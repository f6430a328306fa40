import { announceMounted } from './mounted.js'
import type { Program } from './program.js'
import { findModule, prepareModule, runMain, setArguments } from './run-main.js'
import { type StartOptions, startProgram } from './start-program.js'

/** Starts the program of `fromEntry`. The process has its arguments until it listens. */
export async function loadEntry(
  source: string | (() => unknown),
  folder: string,
  options: Omit<StartOptions, 'label'> & { args: readonly string[] },
): Promise<Program> {
  const { args } = options
  announceMounted()
  if (typeof source === 'function') {
    const label = /import\w*\(\s*["'`](.+?)["'`]/.exec(String(source))?.[1] ?? 'The program of fromEntry()'
    return startProgram(source, { ...options, label, prepare: () => setArguments(undefined, args) })
  }
  const file = findModule(source, folder)
  await prepareModule(file, source)
  return startProgram(() => runMain(file), {
    ...options,
    label: source,
    prepare: () => setArguments(file, args),
  })
}
