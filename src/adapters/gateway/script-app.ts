import { decodePath } from '../../environ/encoding.js'
import { hasParentSegment, hasPrefix, normalizePrefix, splitRawPath } from '../../environ/paths.js'
import { parseTarget } from '../../environ/target.js'
import { withSlash } from '../../files/folder-url.js'
import { type App, assertApp, type Receive, type Send } from '../../protocol/app.js'
import { AsgiError, ClientDisconnected, invalidOption, isDisconnect, show } from '../../protocol/errors.js'
import { getHeader, hasBody } from '../../protocol/headers.js'
import { withLimits } from '../../protocol/limits.js'
import type { OptionTypes } from '../../protocol/options.js'
import { ignore } from '../../protocol/promises.js'
import { logError } from '../../protocol/report.js'
import { RequestReader } from '../../protocol/request-reader.js'
import { respond } from '../../protocol/respond.js'
import type { HttpScope } from '../../protocol/scope.js'
import { warn } from '../../protocol/warnings.js'
import { appStarter, fanOut, sharedStarter } from '../../routing/lifespan-fan-out.js'
import { answerFailure } from './failure-status.js'
import { FOLDER_OPTIONS, type FolderOptions } from './folder/options.js'
import type { CgiHead } from './head-parser.js'
import type { StartResponder } from './responder.js'
import { type ReadBody, ScriptCall } from './script-call.js'
import type { Lookup, Script } from './script-lookup.js'
import { SPOOL_LIMITS, type Spool, type SpoolOptions, spoolBody } from './spool.js'
import { logStderr, StderrLines } from './stderr-lines.js'
import { type EnvOption, type Variables, variableBuilder } from './variables.js'

/** What `fromCgi` and `fromFastCgi` both take. */
export interface GatewayOptions extends FolderOptions, SpoolOptions {
  /** More variables, or a function of the scope that gives them. They win over the request's own. */
  env?: EnvOption
  /** Gets each line that a script writes to stderr. Default: a line on our stderr. */
  onStderr?: (line: string, script: string, scope: HttpScope) => void
  /** Milliseconds for which a script may neither read nor write, before a 504. Default 60000; 0 is no limit. */
  timeout?: number
  /** Past this size, a script's head is a 502. Default 64 KiB. */
  maxHeadBytes?: number
  /** Local redirects in a row, before a 502. Default 10; 0 sends each to the client as a 302. */
  maxRedirects?: number
}

export const GATEWAY_OPTIONS: OptionTypes<GatewayOptions> = {
  ...FOLDER_OPTIONS,
  env: 'checked',
  onStderr: 'checked',
  timeout: 'checked',
  maxHeadBytes: 'checked',
  maxRedirects: 'checked',
  spoolMemoryBytes: 'checked',
  maxSpoolBytes: 'checked',
}

/** Where CGI and FastCGI differ. */
export interface Backend {
  lookup: Lookup
  variables(script: Script): Variables
  start: StartResponder
  /** Called at shutdown, when no script runs any more. */
  stop?(): void
  /** Whether a head without Content-Type, Location and Status (RFC 3875, 6.3) is worth a line in the log. */
  expectsCgiField: boolean
}

interface Target {
  scope: HttpScope
  script: Script
}

const LIMITS = { ...SPOOL_LIMITS, timeout: 60_000, maxHeadBytes: 64 * 1024, maxRedirects: 10 }
const NO_ROOT = { text: '', raw: '' }
const LOCAL_PATH = /^\/(?![/\\])[^#]*$/

/** The app that runs a backend's scripts. */
export function gateway(backend: Backend, options: GatewayOptions): App {
  const limits = withLimits(LIMITS, options)
  const buildVariables = variableBuilder(options.env)
  const { files, onStderr = logStderr } = options
  if (files !== undefined) assertApp(files, 'files')
  if (typeof onStderr !== 'function') throw invalidOption('onStderr', 'a (line, script) function', onStderr)

  // The discarded tables of a busy `Set` would keep finished requests from being collected young.
  const calls: ScriptCall[] = []

  /** A script that works on after its response, or has an unread upload, hears of no disconnect at shutdown. */
  const stopCallsAtShutdown = sharedStarter(ignore, async () => {
    for (const call of calls) call.abort(new ClientDisconnected())
    await Promise.all(calls.map(close))
    backend.stop?.()
  })

  async function close(call: ScriptCall): Promise<void> {
    await call.close()
    const at = calls.indexOf(call)
    if (at >= 0) calls.splice(at, 1)
  }

  function stderrOf({ scope, script }: Target): StderrLines {
    return new StderrLines(async (line) => {
      try {
        await onStderr(line, script.file, scope)
      } catch (error) {
        logError(error, scope)
      }
    })
  }

  /** The script of ours that a local redirect names (RFC 3875, 6.2.2). Any other is for the client to follow. */
  async function redirectTarget(from: HttpScope, location: string): Promise<Target | undefined> {
    const scope = redirected(from, location)
    const path = hasPrefix(scope.path, normalizePrefix(scope.root_path)) ? safePath(scope) : undefined
    const script = path === undefined ? undefined : await backend.lookup(path, scope)
    return script?.kind === 'script' ? { scope, script } : undefined
  }

  async function run(first: Target, receive: Receive, send: Send): Promise<void> {
    const { headers, method } = first.scope
    let call: ScriptCall | undefined
    let spool: Spool | undefined
    let left = false
    const reader = new RequestReader(receive, () => {
      left = true
      if (call?.answered) return
      if (hasWholeBody()) call?.outliveClient()
      else call?.abort(new ClientDisconnected())
    })
    // A client may send its data and go without waiting, and what has arrived must not be lost.
    const hasWholeBody = (): boolean => reader.arrived && hasBody(headers)
    try {
      let readBody: ReadBody | undefined = hasBody(headers) ? () => reader.read() : undefined
      if (getHeader(headers, 'transfer-encoding') !== undefined) {
        spool = await spoolBody(reader, limits)
        const chunks = spool.chunks()
        readBody = async () => (await chunks.next()).value ?? undefined
      }
      reader.watch()
      for (let target = first, redirects = 0; ; redirects++) {
        if (left && !(target === first && hasWholeBody())) throw new ClientDisconnected()
        const { scope, script } = target
        const measured = target === first ? spool?.size : undefined
        const variables = buildVariables(scope, { script, own: backend.variables(script), measured })
        call = new ScriptCall(script.file, limits)
        calls.push(call)
        if (left) call.outliveClient()
        const launch = { script, variables, stderr: stderrOf(target) }
        const head = await call.open(backend.start, launch, target === first ? readBody : undefined)
        logFlaws(script, head, backend.expectsCgiField)
        const location = limits.maxRedirects > 0 && localLocation(head)
        const next = location && (await redirectTarget(scope, location))
        if (!next) return await call.relay(head, method, send)
        if (redirects >= limits.maxRedirects) throw redirectLoop(next, redirects)
        await call.linger()
        await close(call)
        target = next
      }
    } catch (error) {
      if (call && !call.answered && isDisconnect(error) && hasWholeBody()) await call.finishAlone()
      call?.abort(error)
      // A client that has its whole answer may drop the rest of its upload.
      if (call?.started && call.answered && isDisconnect(error)) return
      if (!call?.started) await answerFailure(first.scope, send, error)
      throw error
    } finally {
      if (call) await close(call)
      if (spool) await spool.dispose()
    }
  }

  return async (scope, receive, send) => {
    if (scope.type === 'lifespan') {
      return fanOut([stopCallsAtShutdown, ...(files ? [appStarter(files, scope)] : [])], receive, send)
    }
    if (scope.type === 'websocket') return respond(scope, send, 404)
    const path = safePath(scope)
    if (path === undefined) return respond(scope, send, 400)
    const found = await backend.lookup(path, scope)
    if (found?.kind === 'script') return run({ scope, script: found }, receive, send)
    if (found?.kind === 'file' && files)
      return files(found.path === path ? scope : askingFor(scope, found.path), receive, send)
    if (found?.kind !== 'folder') return respond(scope, send, 404)
    return respond(scope, send, 308, {
      headers: [['location', withSlash(scope)], ...(path === '' ? [['vary', 'Accept']] : [])],
    })
  }
}

/** The path below the mount, still encoded, unless no script should see it. */
function safePath(scope: HttpScope): string | undefined {
  const { pathInfo } = splitRawPath(scope)
  const isPath = pathInfo === '' || pathInfo[0] === '/'
  // Web servers resolve `..` before a script sees PATH_INFO, so scripts join it to a folder unchecked.
  return isPath && !hasParentSegment(scope) && !scope.path.includes('\0') ? pathInfo : undefined
}

/** The same request, for another path below the mount. */
function askingFor(scope: HttpScope, path: string): HttpScope {
  const raw = splitRawPath(scope).scriptName + path
  return { ...scope, path: decodePath(raw), raw_path: raw, raw_target: undefined }
}

/** The path in a head that is nothing but a `Location` on this server. */
function localLocation({ status, headers }: CgiHead): string | undefined {
  const location = status === undefined && headers.length === 1 ? getHeader(headers, 'location') : undefined
  return location !== undefined && LOCAL_PATH.test(location) ? location : undefined
}

function logFlaws({ file }: Script, head: CgiHead, expectsCgiField: boolean): void {
  for (const flaw of head.flaws) warn(`${flaw}.`, { script: file })
  if ((expectsCgiField || head.headers.length === 0) && !hasCgiField(head)) {
    warn('Its head has none of Content-Type, Location and Status, and is taken as a 200.', { script: file })
  }
}

function hasCgiField({ status, headers }: CgiHead): boolean {
  return status !== undefined || headers.some(([name]) => name === 'content-type' || name === 'location')
}

/** The request that a local redirect stands for: a GET with no body. */
function redirected(scope: HttpScope, location: string): HttpScope {
  return {
    ...scope,
    raw_target: undefined,
    ...parseTarget(location, NO_ROOT),
    root_path: scope.root_path,
    method: scope.method === 'HEAD' ? 'HEAD' : 'GET',
    headers: scope.headers.filter(([name]) => !/^(?:content-|transfer-encoding$|expect$)/.test(name)),
  }
}

function redirectLoop({ scope }: Target, redirects: number): AsgiError {
  return new AsgiError(
    'ERR_ASGI_CGI_REDIRECT_LOOP',
    `Scripts gave more than ${redirects} local redirects in a row, the last to ${show(scope.path)}. ` +
      'To redirect the client, print "Status: 302" too, or set maxRedirects to 0.',
  )
}
