import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { fromCgi, mount, router } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'

test('git pushes and clones 50 MB through git http-backend', async () => {
  const cwd = temporaryFolder()
  const env = { PATH: process.env.PATH, HOME: cwd, GIT_CONFIG_NOSYSTEM: '1' }
  const git = async (...args) => (await promisify(execFile)('git', args, { cwd, env })).stdout.trim()
  const backend = fromCgi({
    script: join(await git('--exec-path'), 'git-http-backend'),
    env: { GIT_PROJECT_ROOT: cwd, GIT_HTTP_EXPORT_ALL: '1', REMOTE_USER: 'test' },
    onStderr() {},
  })
  const { url, errors } = await served(router([mount('/git', backend)]))
  const content = randomBytes(50_000_000)

  await git('init', '--bare', '--initial-branch=main', 'café.git')
  await git('init', '--initial-branch=main', 'source')
  writeFileSync(join(cwd, 'source/large'), content)
  await git('-C', 'source', 'add', '.')
  await git(
    '-C',
    'source',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '-m',
    'Add',
  )
  await git('-C', 'source', 'push', `${url}/git/caf%C3%A9.git`, 'main')
  await git('clone', `${url}/git/caf%C3%A9.git`, 'copy')

  expect(readFileSync(join(cwd, 'copy/large')).equals(content)).toBe(true)
  await expect(git('clone', `${url}/git/none.git`)).rejects.toThrow(/not found/)
  expect(errors).toEqual([])
})
