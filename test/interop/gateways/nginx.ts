import { copyFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { request } from '../../support/clients.js'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'

/** Starts nginx with these lines in its one server, for the length of the test. They may include Debian's snippets. */
export async function nginx(lines) {
  const folder = temporaryFolder()
  const port = await freePort()
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${folder}/${use};`,
  )
  copyFileSync('/etc/nginx/fastcgi.conf', join(folder, 'fastcgi.conf'))
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http {
      access_log off; absolute_redirect off; include /etc/nginx/mime.types; ${paths.join(' ')}
      server { listen 127.0.0.1:${port}; ${lines} }
    }`,
  )
  await runProgram('/usr/sbin/nginx', ['-e', 'stderr', '-c', join(folder, 'nginx.conf')]).listening(port)
  const url = `http://127.0.0.1:${port}`
  return { url, get: (path, options) => request(url, { path, ...options }) }
}

/** Starts what runs CGI programs for nginx, and gives its address as nginx writes it. */
export async function fcgiwrap(env = {}) {
  const socket = join(temporaryFolder(), 'fcgiwrap.sock')
  await runProgram('/usr/sbin/fcgiwrap', ['-s', `unix:${socket}`], { env }).listening(socket)
  return `unix:${socket}`
}
