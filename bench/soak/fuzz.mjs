import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { report } from './setting.mjs'

const SECONDS_EACH = 10

/** The tests' properties of heads and parsers, for longer and with a random seed. A crash ends only their own process. */
export async function fuzz() {
  const args = ['--import', 'tsx', 'test/fuzz/run.ts', String(SECONDS_EACH)]
  const child = spawn(process.execPath, args, { cwd: new URL('../..', import.meta.url), stdio: 'inherit' })
  const [code, signal] = await once(child, 'exit')
  report(code === 0, `the fuzzing process exited with ${code ?? signal}`)
}
