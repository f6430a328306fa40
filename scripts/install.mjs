// Installs the packages of each folder given (default: the root), unless they are there at the locked versions.
import { execSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'

const root = resolve(import.meta.dirname, '..')
const packagesOf = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).packages : {})

for (const name of process.argv.length > 2 ? process.argv.slice(2) : ['.']) {
  const folder = resolve(root, name)
  const installed = packagesOf(join(folder, 'node_modules/.package-lock.json'))
  const stale = Object.entries(packagesOf(join(folder, 'package-lock.json'))).some(
    ([path, { version, optional }]) => path !== '' && !optional && installed[path]?.version !== version,
  )
  if (!stale) continue
  // The root's only script is the build, which the source does not need. The runtimes need theirs.
  const scripts = folder === root ? ' --ignore-scripts' : ''
  execSync(`npm ci --include=dev --no-audit --no-fund --loglevel=error${scripts}`, {
    cwd: folder,
    stdio: 'inherit',
  })
}
