import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { fromProxy, serve } from 'asgi-bridge'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { freePort, startProgram } from '../../support/processes.js'
import { DIFFERENCES } from './differences.js'

export const TIMEOUT = 1500

const nginxVersion = () => String(spawnSync('nginx', ['-v']).stderr).split('/')[1]

const configuration = (folder, port, target) => `
  daemon off; user ${userInfo().username}; pid ${folder}/nginx.pid; error_log stderr; events {}
  http {
    access_log off;
    ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder}/${name};`).join(' ')}
    map $http_upgrade $connection_upgrade { default upgrade; '' ''; }
    server {
      listen 127.0.0.1:${port};
      underscores_in_headers on;
      large_client_header_buffers 4 64k;
      client_max_body_size 0;
      location / {
        proxy_pass ${target};
        proxy_redirect ${target}/ http://$http_host/;
        proxy_http_version 1.1;
        proxy_buffering off;
        proxy_request_buffering off;
        proxy_buffer_size 64k;
        proxy_buffers 4 64k;
        proxy_read_timeout ${TIMEOUT}ms;
        proxy_set_header Host $http_host;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection $connection_upgrade;
        proxy_set_header X-Forwarded-For $remote_addr;
        proxy_set_header X-Forwarded-Proto $scheme;
        proxy_set_header X-Forwarded-Host $http_host;
      }
    }
  }`

/**
 * Puts nginx and `fromProxy` before one upstream, set alike. Gives `compare(title, observe)`, which makes a test of what
 * `observe(port)` finds through each. They agree, unless `DIFFERENCES` says how they do not.
 */
export function behindBoth(upstream) {
  const ports = {}
  const stops = []
  beforeAll(async () => {
    const sockets = new Set()
    upstream.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
    await once(upstream.listen(0, '127.0.0.1'), 'listening')
    const target = `http://127.0.0.1:${upstream.address().port}`
    const options = { port: 0, maxHeaderBytes: 65_536, onError() {} }
    const ours = await serve(fromProxy({ target, timeout: TIMEOUT }), options)
    const folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
    Object.assign(ports, { ours: ours.port, nginx: await freePort() })
    writeFileSync(join(folder, 'nginx.conf'), configuration(folder, ports.nginx, target))
    const nginx = startProgram('nginx', ['-p', folder, '-e', 'stderr', '-c', join(folder, 'nginx.conf')])
    stops.push(
      nginx.stop,
      () => ours.close({ timeout: 0 }),
      () => [upstream.close(), ...[...sockets].map((socket) => socket.destroy())],
      () => rmSync(folder, { recursive: true, force: true }),
    )
    await nginx.listening(ports.nginx)
  })
  afterAll(async () => {
    for (const stop of stops) await stop()
  })

  return (title, observe) => {
    const { cases, agreesLater } = DIFFERENCES.find((listed) => Object.hasOwn(listed.cases, title)) ?? {}
    const difference = cases?.[title]
    test(difference ? `differs: ${title}` : title, async () => {
      const nginx = await observe(ports.nginx)
      const ours = await observe(ports.ours)
      if (!difference) return expect(ours).toEqual(nginx)
      expect(ours).toMatchObject(difference)
      if (!agreesLater || nginxVersion().startsWith('1.22.')) expect(ours).not.toEqual(nginx)
    })
  }
}

// Each hop has its own, and nginx puts its own Date and Server in the upstream's place.
const OF_HOP = /^(?:connection|keep-alive|transfer-encoding|date|server)$/

/** A head's values by name, as their order across names means nothing. */
export function fieldsOf(raw) {
  const fields = Object.create(null)
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i].toLowerCase()
    if (!OF_HOP.test(name)) fields[name] = [...(fields[name] ?? []), raw[i + 1]]
  }
  return { ...fields }
}

/** What a client makes of a response. A proxy's own error pages are told apart by their status alone. */
export async function outcomeOf(res) {
  const chunks = []
  let whole = true
  try {
    for await (const chunk of res) chunks.push(chunk)
  } catch {
    whole = false
  }
  const status = res.statusCode
  if ([400, 501, 502, 504].includes(status)) return { status }
  const body = Buffer.concat(chunks).toString('latin1')
  const { 'content-length': length, ...headers } = fieldsOf(res.rawHeaders)
  // Either may measure a body that it has whole.
  const declared = body === '' ? length?.filter((value) => value !== '0').join() || undefined : undefined
  return { status, reason: res.statusMessage, headers, declared, body, whole, trailers: res.rawTrailers }
}
