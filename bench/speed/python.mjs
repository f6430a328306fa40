// The servers of the Python rows. Each takes the path of a Python that has the frameworks and their servers.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'

const cwd = import.meta.dirname
const env = { PYTHONDONTWRITEBYTECODE: '1' }

// As many threads as ours, and no access log. uvicorn finds httptools and uvloop by itself.
const COMMANDS = {
  gunicorn: (port) => `gunicorn --bind 127.0.0.1:${port} --threads 8 --no-control-socket flask_app:app`,
  uvicorn: (port) => `uvicorn --port ${port} --no-access-log fastapi_app:app`,
}

/** It is a child of this process, so it shares its core, ends with its group, and counts towards its CPU time. */
async function start(python, name) {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  const args = ['-m', ...COMMANDS[name](port).split(' ')]
  const child = spawn(python, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let log = ''
  await new Promise((resolve, reject) => {
    child.on('exit', () => reject(new Error(`${name} has ended: ${log}`)))
    child.stderr.on('data', (chunk) => {
      log += chunk
      if (/Listening at|running on/.test(log)) resolve()
    })
  })
  return port
}

/** `ours` serves what a function builds from the package. */
export function pythonServers(ours, python) {
  const proxied = (name) => () =>
    ours(async ({ fromProxy }) => fromProxy({ target: `http://127.0.0.1:${await start(python, name)}` }))
  return {
    'fromPython(Flask)': () => ours(({ fromPython }) => fromPython('flask_app', { python, cwd, env })),
    'fromPython(FastAPI)': () => ours(({ fromPython }) => fromPython('fastapi_app', { python, cwd, env })),
    'fromProxy(gunicorn)': proxied('gunicorn'),
    'fromProxy(uvicorn)': proxied('uvicorn'),
    gunicorn: () => start(python, 'gunicorn'),
    uvicorn: () => start(python, 'uvicorn'),
  }
}
