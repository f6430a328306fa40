// Builds a fresh dist/: the bundle, and a declaration for each source file.
import { execSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { resolve } from 'node:path'
import { bundle } from './bundle.mjs'

const root = resolve(import.meta.dirname, '..')
rmSync(resolve(root, 'dist'), { recursive: true, force: true })
execSync('tsc --emitDeclarationOnly', { cwd: root, stdio: 'inherit' })
await bundle(resolve(root, 'dist'))
