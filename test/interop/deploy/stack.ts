import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { onTestFinished } from 'vitest'
import { CERT_FILE, KEY_FILE } from '../../server/tls.js'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'

const run = promisify(execFile)
const TEMPORARY_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']

/**
 * Starts Redis, supervisor and nginx from the shipped files of one set-up. Only paths, ports and the user are changed,
 * and whatever `edit` does to nginx's file.
 */
export async function deploy(shape, edit = (text) => text) {
  const folder = temporaryFolder()
  const at = (name) => join(folder, name)
  const ports = new Set()
  while (ports.size < 4) ports.add(await freePort())
  const [port, redisPort, ...instancePorts] = ports
  const { username } = userInfo()
  const local = {
    '/srv/app': folder,
    '/etc/ssl/app/cert.pem': CERT_FILE,
    '/etc/ssl/app/key.pem': KEY_FILE,
    'listen 80': `listen 127.0.0.1:${port}`,
    'listen 443': `listen 127.0.0.1:${port}`,
    'www-data': username,
    6379: redisPort,
    8001: instancePorts[0],
    8002: instancePorts[1],
  }
  const shipped = (name) =>
    readFileSync(`examples/deploy/${shape}/${name}`, 'utf8').replace(
      new RegExp(Object.keys(local).join('|'), 'g'),
      (found) => local[found],
    )

  cpSync('examples/deploy', folder, { recursive: true })
  writeFileSync(at('package.json'), '{ "type": "module" }')
  mkdirSync(at('node_modules/.bin'), { recursive: true })
  symlinkSync(resolve('.'), at('node_modules/asgi-bridge'))
  for (const name of ['express', 'redis'])
    symlinkSync(resolve('node_modules', name), at(`node_modules/${name}`))
  const bin = `#!/bin/sh\nexec "${process.execPath}" "${resolve('dist/cli/main.js')}" "$@"\n`
  writeFileSync(at('node_modules/.bin/asgi-bridge'), bin, { mode: 0o755 })
  if (shape === 'two-instances') writeFileSync(at('app.env'), shipped('app.env'))
  writeFileSync(
    at('supervisord.conf'),
    [
      `[supervisord]\nnodaemon=true\nlogfile=${at('supervisord.log')}\npidfile=${at('supervisord.pid')}`,
      `childlogdir=${folder}\nloglevel=debug`,
      `[unix_http_server]\nfile=${at('supervisor.sock')}`,
      `[supervisorctl]\nserverurl=unix://${at('supervisor.sock')}`,
      '[rpcinterface:supervisor]\nsupervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface',
      shipped('supervisor.conf'),
    ].join('\n'),
  )
  writeFileSync(
    at('nginx.conf'),
    `daemon off; user ${username}; pid ${at('nginx.pid')}; error_log stderr; events {}
    http {
      access_log off;
      ${TEMPORARY_PATHS.map((name) => `${name}_temp_path ${at(name)};`).join(' ')}
      ${edit(shipped('nginx.conf'))}
    }`,
  )

  const redisArgs = ['--bind', '127.0.0.1', '--port', `${redisPort}`, '--save', '', '--dir', folder]
  await runProgram('redis-server', redisArgs).listening(redisPort)
  const supervisor = runProgram('supervisord', ['-c', at('supervisord.conf')])
  // Its programs have process groups of their own, so it must stop them itself.
  onTestFinished(async () => {
    if (supervisor.running)
      await Promise.all([once(supervisor.child, 'exit'), supervisor.child.kill('SIGTERM')])
  })
  const upstreams = shape === 'two-instances' ? instancePorts : [at('app.sock')]
  for (const upstream of upstreams) await supervisor.listening(upstream)
  await runProgram('nginx', ['-p', folder, '-e', 'stderr', '-c', at('nginx.conf')]).listening(port)

  return {
    port,
    upstreams,
    supervisor,
    control: (...args) => run('supervisorctl', ['-c', at('supervisord.conf'), ...args]),
  }
}
