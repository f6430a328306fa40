import type { Agent } from 'node:http'
import type { App } from '../../protocol/app.js'
import { invalidOption } from '../../protocol/errors.js'
import { headerTokens } from '../../protocol/headers.js'
import { MAX_DELAY, toDelay, withLimits } from '../../protocol/limits.js'
import { checkOptions, type OptionTypes } from '../../protocol/options.js'
import { DONE } from '../../protocol/promises.js'
import { respond } from '../../protocol/respond.js'
import { type Forwarding, leavesBase } from './forwarding.js'
import { requestOpener } from './http-proxy.js'
import { ProxyCall, type Upstream } from './proxy-call.js'
import { proxyWebSocket } from './proxy-websocket.js'
import { type HeadersOption, ownHeaders } from './request-headers.js'
import { parseProxyTarget, type Target } from './target.js'

export interface ProxyOptions {
  /** The upstream: an `http:` or `https:` URL, whose path and query go before each request's, or `unix:/path`. */
  target: string | URL
  /** Whether the mount's prefix moves from the path to `X-Forwarded-Prefix`. Default true. */
  stripPrefix?: boolean
  /** Whether `Host` names the target, in place of the host that the client asked for. Default false. */
  changeOrigin?: boolean
  /** Whether a `Location` or `Refresh` that names the target's own address is turned into the public one. Default true. */
  rewriteLocation?: boolean
  /** Added to each request, in place of any of the same name; `undefined` removes one. A function is asked for each. */
  headers?: HeadersOption
  /** The largest response head; a larger one is a 502. 0 sets no limit. Default: the server's limit on a request's. */
  maxHeaderBytes?: number
  /** The largest websocket message from the upstream. 0 sets no limit. Default 100 MiB. */
  maxMessageBytes?: number
  /** Milliseconds that the upstream may stay silent before a 504, or a cut. 0 sets no limit. Default 60000. */
  timeout?: number
  /** Milliseconds that an idle connection is kept. Keep it below the upstream's own limit. Default 1500. */
  keepAliveTimeout?: number
  /** An agent of your own, for a private CA or a limit on connections. It replaces `keepAliveTimeout`. */
  agent?: Agent
}

// The shortest common idle limit is gunicorn's, of two seconds.
const PROXY_LIMITS = { timeout: 60_000, keepAliveTimeout: 1500, maxMessageBytes: 100 * 1024 * 1024 }

const PROXY_OPTIONS: OptionTypes<ProxyOptions> = {
  target: 'checked',
  stripPrefix: 'boolean',
  changeOrigin: 'boolean',
  rewriteLocation: 'boolean',
  headers: 'checked',
  maxHeaderBytes: 'checked',
  maxMessageBytes: 'checked',
  timeout: 'checked',
  keepAliveTimeout: 'checked',
  agent: 'object',
}

/** Passes requests and websockets to an app in another process. */
export function fromProxy(options: ProxyOptions): App {
  if (typeof options !== 'object' || options === null || options instanceof URL) {
    throw invalidOption('The argument of fromProxy', 'an object such as { target }', options)
  }
  checkOptions('fromProxy', options, PROXY_OPTIONS)
  const { stripPrefix = true, changeOrigin = false, rewriteLocation = true, agent: ownAgent } = options
  const target = parseProxyTarget(options.target)
  const forwarding: Forwarding = {
    target,
    stripPrefix,
    changeOrigin,
    rewriteLocation,
    ownHeaders: ownHeaders(options.headers),
    maxHeaderBytes: headLimit(options),
  }
  const limits = withLimits(PROXY_LIMITS, options)
  const timeout = toDelay(limits.timeout)
  let loading: Promise<Upstream> | undefined
  let upstream: Upstream | undefined

  const load = async (): Promise<Upstream> => {
    const agent = ownAgent ?? keepAliveAgent(target, limits.keepAliveTimeout)
    upstream = { ...forwarding, timeout, agent, open: await requestOpener(target, agent) }
    return upstream
  }

  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return DONE
    if (leavesBase(scope, forwarding)) return respond(scope, send, 400)
    if (scope.type === 'websocket') {
      return proxyWebSocket(scope, receive, send, { ...forwarding, ...limits, agent: ownAgent })
    }
    // The host has undone only the chunks, and the upstream would not learn of another coding (RFC 9112, 6.1).
    if (headerTokens(scope.headers, 'transfer-encoding').some((coding) => coding !== 'chunked')) {
      return respond(scope, send, 501)
    }
    if (upstream) return new ProxyCall(scope, receive, send, upstream).run()
    loading ??= load()
    return loading.then((loaded) => new ProxyCall(scope, receive, send, loaded).run())
  }
}

/** Node takes only a whole number, and has no way to lift the limit. */
function headLimit(options: ProxyOptions): number | undefined {
  if (options.maxHeaderBytes == null) return undefined
  const { maxHeaderBytes } = withLimits({ maxHeaderBytes: 0 }, options)
  return Math.min(Math.ceil(maxHeaderBytes) || MAX_DELAY, MAX_DELAY >> 1)
}

function keepAliveAgent({ protocol }: Target, idle: number): Agent {
  const { Agent } =
    protocol === 'https:' ? process.getBuiltinModule('node:https') : process.getBuiltinModule('node:http')
  return new Agent({ keepAlive: idle > 0, timeout: toDelay(idle) })
}
