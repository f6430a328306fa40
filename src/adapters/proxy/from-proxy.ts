import type { Agent } from 'node:http'
import type { App } from '../../protocol/app.js'
import { type HeadersLike, invalidOption } from '../../protocol/errors.js'
import { checkHeaders, toHeaderPairs } from '../../protocol/headers.js'
import { toDelay, withLimits } from '../../protocol/limits.js'
import { DONE } from '../../protocol/promises.js'
import { respond } from '../../protocol/respond.js'
import { type Forwarding, leavesBase } from './forwarding.js'
import { requestOpener } from './http-proxy.js'
import { ProxyCall, type Upstream } from './proxy-call.js'
import { proxyWebSocket } from './proxy-websocket.js'
import { parseProxyTarget, type Target } from './target.js'

export interface ProxyOptions {
  /** The upstream: an `http:` or `https:` URL, whose path and query go before each request's, or `unix:/path`. */
  target: string | URL
  /** Whether the mount's prefix moves from the path to `X-Forwarded-Prefix`. Default true. */
  stripPrefix?: boolean
  /** Whether `Host` names the target, in place of the host that the client asked for. Default false. */
  changeOrigin?: boolean
  /** Whether a `Location` that names the target's own address is turned into the public one. Default true. */
  rewriteLocation?: boolean
  /** Added to each request, in place of any of the same name. */
  headers?: HeadersLike
  /** Milliseconds that the upstream may stay silent before a 504, or a cut. 0 sets no limit. Default 60000. */
  timeout?: number
  /** Milliseconds that an idle connection is kept. Keep it below the upstream's own limit. Default 1500. */
  keepAliveTimeout?: number
  /** An agent of your own, for a private CA or a limit on connections. It replaces `keepAliveTimeout`. */
  agent?: Agent
}

// The shortest common idle limit is gunicorn's, of two seconds.
const PROXY_LIMITS = { timeout: 60_000, keepAliveTimeout: 1500 }

/** Passes requests and websockets to an app in another process. */
export function fromProxy(options: ProxyOptions): App {
  if (typeof options !== 'object' || options === null || options instanceof URL) {
    throw invalidOption('The argument of fromProxy', 'an object such as { target }', options)
  }
  const { stripPrefix = true, changeOrigin = false, rewriteLocation = true, agent: ownAgent } = options
  const target = parseProxyTarget(options.target)
  const headers = checkHeaders(toHeaderPairs(options.headers))
  const framing = headers.find(([name]) =>
    /^(?:content-length|transfer-encoding|connection|upgrade)$/.test(name),
  )
  if (framing)
    throw invalidOption('Each name in headers', 'one that the proxy does not set itself', framing[0])
  const forwarding: Forwarding = { target, stripPrefix, changeOrigin, rewriteLocation, headers }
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
      return proxyWebSocket(scope, receive, send, { ...forwarding, timeout, agent: ownAgent })
    }
    if (upstream) return new ProxyCall(scope, receive, send, upstream).run()
    loading ??= load()
    return loading.then((loaded) => new ProxyCall(scope, receive, send, loaded).run())
  }
}

function keepAliveAgent({ protocol }: Target, idle: number): Agent {
  const { Agent } =
    protocol === 'https:' ? process.getBuiltinModule('node:https') : process.getBuiltinModule('node:http')
  return new Agent({ keepAlive: idle > 0, timeout: toDelay(idle) })
}
