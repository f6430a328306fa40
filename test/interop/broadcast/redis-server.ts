import { execFileSync } from 'node:child_process'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'

/** A Redis of the test's own, which can be stopped and started again on the same port. */
export async function startRedis() {
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--dir', temporaryFolder()]
  let program
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    cli: (...command) =>
      execFileSync('redis-cli', ['-p', String(port), ...command], { encoding: 'utf8' }).trim(),
    subscribers: (channel) => Number(redis.cli('pubsub', 'numsub', channel).split('\n')[1]),
    stop: () => program.stop(),
    async start() {
      program = runProgram('redis-server', args)
      await program.until(/Ready to accept connections/)
    },
  }
  await redis.start()
  return redis
}
