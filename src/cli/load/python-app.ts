import { fromPython } from '../../adapters/python/from-python.js'
import { isPythonTarget } from '../../adapters/python/target.js'
import type { App } from '../../protocol/app.js'
import type { Settings } from '../flags.js'
import { lifespanAllowance } from '../workers/worker-process.js'

/** An installed top-level module, such as `httpbin:app`, looks like nothing in particular, so `--python` decides. */
export function isPython({ target, python }: Pick<Settings, 'target' | 'python'>): boolean {
  return python !== undefined || isPythonTarget(target)
}

export function pythonApp(settings: Settings): App {
  const { python, threads, factory, spoolMemoryBytes, maxSpoolBytes, reload, shutdownTimeout } = settings
  return fromPython(settings.target, {
    python,
    threads,
    factory,
    interface: settings.interface as 'wsgi' | 'asgi' | undefined,
    spoolMemoryBytes,
    maxSpoolBytes,
    shutdownTimeout: Math.max(shutdownTimeout, lifespanAllowance(shutdownTimeout)),
    // Python judges a compiled file by whole seconds and size, so two quick edits would leave stale code.
    env: reload ? { PYTHONDONTWRITEBYTECODE: '1' } : undefined,
  })
}
