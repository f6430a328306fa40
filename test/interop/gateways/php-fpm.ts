import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'

/** Starts php-fpm for the length of the test. `global` and `pool` are more lines for those sections of its settings. */
export async function startPhpFpm(transport, { workers = 1, global = '', pool = '' } = {}) {
  const folder = temporaryFolder()
  const listen = transport === 'tcp' ? await freePort() : join(folder, 'fpm.sock')
  const address = transport === 'tcp' ? `127.0.0.1:${listen}` : listen
  const config = join(folder, 'fpm.conf')
  const www = `listen = ${address}\npm = static\npm.max_children = ${workers}\n${pool}\n`
  writeFileSync(config, `[global]\nerror_log = ${folder}/log\n${global}\n[www]\n${www}`)
  // Debian puts the version in the program's name.
  const name = readdirSync('/usr/sbin').find((file) => file.startsWith('php-fpm')) ?? 'php-fpm'
  const args = ['--nodaemonize', '--allow-to-run-as-root', '--force-stderr', '--fpm-config', config]
  const program = runProgram(join('/usr/sbin', name), args)
  await program.listening(listen)
  return { address, program }
}

/** The address of a php-fpm that runs for the length of the test. */
export const phpFpm = async (transport, settings) => (await startPhpFpm(transport, settings)).address
