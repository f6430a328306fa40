// What is compared with what. A peer's number is the floor, the ratio below which a result is marked: one for all, or
// one for each version of Node, or there a list with one for each load.
import { truncateSync } from 'node:fs'
import { join } from 'node:path'
import { findPython, LOAD_CORE, launchOnPort, launchPhpFpm, SERVER_CORE, scratchPath } from '../processes.mjs'
import { GIBIBYTE, GREETING } from './apps.mjs'
import { download, echo, jsonGet, jsonPost, latency, smallFile } from './loads.mjs'

const json = [jsonGet, jsonPost]
const SMALL = 'x'.repeat(16 * 1024)

function nginx(fpmPort, script) {
  return launchOnPort(SERVER_CORE, (port) => {
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (use) => `${use}_temp_path ${scratchPath(use)};`,
    )
    const location = `include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME ${script}; fastcgi_pass 127.0.0.1:${fpmPort};`
    const config = `daemon off; master_process off; pid ${scratchPath('nginx.pid')}; events {}
      http { access_log off; ${paths.join(' ')} server { listen 127.0.0.1:${port}; location / { ${location} } } }`
    return ['nginx', '-e', scratchPath('nginx.log'), '-c', scratchPath('nginx.conf', config)]
  })
}

async function phpFpm(options) {
  const answer = `$_SERVER['REQUEST_METHOD'] == 'GET' ? '${JSON.stringify(GREETING)}' : file_get_contents('php://input')`
  const script = scratchPath('json.php', `<?php header('Content-Type: application/json'); echo ${answer};`)
  const backend = await launchPhpFpm(LOAD_CORE)
  const argument = JSON.stringify({ address: `127.0.0.1:${backend.port}`, script, ...options })
  return { backend, argument, peer: () => nginx(backend.port, script) }
}

function lighttpd(script) {
  return launchOnPort(SERVER_CORE, (port) => {
    const config = `server.modules = ("mod_alias", "mod_cgi")
      server.bind = "127.0.0.1"
      server.port = ${port}
      server.document-root = "${scratchPath('')}"
      server.errorlog = "${scratchPath('lighttpd.log')}"
      alias.url = ("/api/json" => "${script}")
      cgi.assign = ("" => "")\n`
    return ['lighttpd', '-D', '-f', scratchPath('lighttpd.conf', config)]
  })
}

/** `asgi-bridge server.js`, with its access log going to a file. */
function command(node) {
  const [main, entry] = ['../../dist/cli/main.js', 'express-entry.mjs'].map((file) =>
    join(import.meta.dirname, file),
  )
  const line = 'PORT=$1 exec "$2" "$3" "$4" >"$5"'
  return launchOnPort(SERVER_CORE, (port) => [
    'sh',
    '-c',
    line,
    'sh',
    port,
    node,
    main,
    entry,
    scratchPath('access.log'),
  ])
}

/** `prepare` starts what both sides need. It gives the servers' `argument`, and a `peer` that is not a Node program. */
export const ROWS = [
  { ours: 'native', peers: { 'node:http': 0.9 }, loads: json },
  {
    ours: 'fromNode(express)',
    peers: { 'Express listen': { 20: [2.3, 1.9], 24: [0.95, 0.8] } },
    loads: [...json, latency],
  },
  { ours: 'fromNode(express), through messages', peers: { 'Express listen': undefined }, loads: json },
  { ours: 'fromEntry(server.js)', peers: { 'fromNode(express)': 0.9 }, loads: json },
  { ours: 'the command with its log', peers: { 'Express listen': undefined }, loads: json, launch: command },
  {
    ours: 'fromFetch(hono)',
    peers: {
      srvx: { 20: [0.9, 0.75], 24: [0.9, 0.8] },
      '@remix-run/node-fetch-server': 1,
      '@hono/node-server, globals left alone': undefined,
    },
    loads: [...json, latency],
  },
  {
    ours: 'fromFetch(hono), light fetch',
    peers: { '@hono/node-server': { 20: 0.9, 24: 0.85 } },
    loads: json,
  },
  { ours: 'toFetch(fromNode(express))', peers: { 'srvx toFetchHandler': { 20: 1.5, 24: 1.1 } }, loads: json },
  { ours: 'mount among 100 routes', peers: { native: 0.85 }, loads: json },
  {
    ours: 'fromProxy',
    peers: { 'http-proxy': 0.7 },
    loads: json,
    async prepare(start) {
      const backend = await start('node:http', '', LOAD_CORE)
      return { backend, argument: backend.port }
    },
  },
  {
    ours: 'fromPython(Flask)',
    peers: { 'fromProxy(gunicorn)': 1, gunicorn: undefined },
    loads: json,
    prepare: () => ({ argument: findPython() }),
  },
  {
    ours: 'fromPython(FastAPI)',
    peers: { 'fromProxy(uvicorn)': 1, uvicorn: undefined },
    loads: json,
    prepare: () => ({ argument: findPython() }),
  },
  { ours: 'consumer', peers: { ws: 0.85 }, loads: [echo] },
  { ours: 'stream', peers: { pipeline: 0.9 }, loads: [download('1 GiB', '/', GIBIBYTE)] },
  {
    ours: 'staticFiles',
    peers: { 'serve-static': 0.9 },
    loads: [smallFile(SMALL), download('1 GiB', '/large.bin', GIBIBYTE)],
    prepare() {
      scratchPath('small.txt', SMALL)
      truncateSync(scratchPath('large.bin', ''), GIBIBYTE)
      return { argument: scratchPath('') }
    },
  },
  { ours: 'fromFastCgi', peers: { nginx: undefined }, loads: json, prepare: () => phpFpm({}) },
  {
    ours: 'fromFastCgi with keepAlive',
    peers: { nginx: { 20: 0.65, 24: 0.75 } },
    loads: json,
    // Kept connections hold the workers, so they must close before nginx has its turn.
    prepare: () => phpFpm({ keepAlive: { idleTimeout: 100 } }),
  },
  {
    ours: 'fromCgi',
    peers: { lighttpd: undefined },
    loads: [jsonGet],
    prepare() {
      const text = `#!/bin/sh\nprintf 'Content-Type: application/json\\n\\n${JSON.stringify(GREETING)}'\n`
      const script = scratchPath('json.sh', text, 0o755)
      return { argument: script, peer: () => lighttpd(script) }
    },
  },
]
