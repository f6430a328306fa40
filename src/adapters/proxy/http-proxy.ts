import { readFileSync } from 'node:fs'
import type { Agent, ClientRequest, IncomingMessage, ServerResponse } from 'node:http'
import { createRequire } from 'node:module'
import type { Stream } from 'node:stream'
import { inherits } from 'node:util'
import type HttpProxy from 'http-proxy'
import { ignore } from '../../protocol/promises.js'
import type { Target } from './target.js'

/** Opens a request to the target. Nothing of it is written yet, so its path and headers can still be set. */
export type OpenRequest = (method: string) => ClientRequest

// The library would copy headers to a response that is not finished.
const NO_RESPONSE = { finished: true } as ServerResponse

/**
 * Loads `http-proxy` and lets it open the requests. It is shown neither path nor headers, as it merges slashes and
 * drops the framing of DELETE and OPTIONS, nor the response, as it misses either side's leaving.
 */
export async function requestOpener(target: Target, agent: Agent): Promise<OpenRequest> {
  const library = await loadLibrary()
  let opened: ClientRequest
  // Being piped to is the one hook that always runs before the head is written.
  const buffer = {
    pipe(request: ClientRequest): void {
      opened = request
    },
  }
  const { protocol, hostname, port, socketPath } = target
  const proxy = library.createProxyServer({
    target: { protocol, hostname, host: hostname, port, socketPath },
    agent,
    buffer: buffer as unknown as Stream,
    toProxy: true,
    ignorePath: true,
    selfHandleResponse: true,
  })
  // The caller listens for errors on the request itself.
  proxy.on('error', ignore)
  const socket = { destroyed: false }
  return (method) => {
    const req = { method, url: '/', headers: {}, socket, on: ignore } as unknown as IncomingMessage
    proxy.web(req, NO_RESPONSE)
    // It has given DELETE and OPTIONS a length of 0, whatever their body.
    if (opened.hasHeader('content-length')) opened.removeHeader('content-length')
    return opened
  }
}

/** From Node 22, the library's `util._extend` prints DEP0060. There a private copy runs, with `Object.assign` for it. */
async function loadLibrary(): Promise<typeof HttpProxy> {
  const { default: shared } = await import('http-proxy')
  if (Number.parseInt(process.versions.node, 10) < 22) return shared
  try {
    return loadCopy(createRequire(import.meta.url).resolve('http-proxy')) as typeof HttpProxy
  } catch {
    // A bundle has no files to copy.
    return shared
  }
}

function loadCopy(filename: string): unknown {
  const { compileFunction } = process.getBuiltinModule('node:vm')
  const requireShared = createRequire(filename)
  const requireOwn = (name: string): unknown => {
    if (name === 'util') return { inherits, _extend: Object.assign }
    return name.startsWith('.') ? loadCopy(requireShared.resolve(name)) : requireShared(name)
  }
  const copy = { exports: {} }
  const run = compileFunction(readFileSync(filename, 'utf8'), ['module', 'exports', 'require'], { filename })
  run(copy, copy.exports, requireOwn)
  return copy.exports
}
