import { writeFileSync } from 'node:fs'
import { runCgi } from '../../../dist/index.js'
import native from './native.mjs'

// The server cannot see how much memory this program took.
process.on('exit', () => writeFileSync(process.env.PEAK_FILE, String(process.resourceUsage().maxRSS * 1024)))
await runCgi(native)
