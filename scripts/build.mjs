// Compiles src/ into a fresh dist/.
import { execSync } from 'node:child_process'
import { cpSync, rmSync } from 'node:fs'
import { resolve } from 'node:path'

const root = resolve(import.meta.dirname, '..')
rmSync(resolve(root, 'dist'), { recursive: true, force: true })
execSync('tsc', { cwd: root, stdio: 'inherit' })

const worker = 'adapters/python/worker'
cpSync(resolve(root, 'src', worker), resolve(root, 'dist', worker), {
  recursive: true,
  filter: (path) => !path.endsWith('__pycache__'),
})
