import { encodeEnviron } from '../../environ/encoding.js'
import { scopeFromEnviron } from '../../environ/scope-from-environ.js'
import { belowRoot, type Root } from '../../environ/target.js'
import { HOST_OPTIONS, Host, type HostOptions, refusal } from '../../host/host.js'
import type { App } from '../../protocol/app.js'
import { AsgiError } from '../../protocol/errors.js'
import { getHeader } from '../../protocol/headers.js'
import { checkOptions } from '../../protocol/options.js'
import type { HttpScope } from '../../protocol/scope.js'
import { CgiExchange } from './run-cgi-exchange.js'

// How long the process may outlive its request. A web server waits for it, and an app's timers would never let it go.
const EXIT_DELAY_MS = 1000
const PARENT_CHECK_MS = 1000

/**
 * Serves the one request of a CGI program, from the environment, stdin and stdout, with lifespan around it.
 * Resolves when that is done. The process then exits, within a second.
 */
export async function runCgi(app: App, options: HostOptions = {}): Promise<void> {
  checkOptions('runCgi', options, HOST_OPTIONS)
  const host = new Host(app, options, 'runCgi')
  const scope = requestScope(host.root)
  const exchange = new CgiExchange(scope, () => process.stdin, process.stdout)
  // How a web server says that the client has left.
  const leave = (): void => exchange.disconnect()
  process.once('SIGTERM', leave)
  // A server that is killed says nothing. The timer also holds the process while the app waits only for a disconnect.
  const server = process.ppid
  const watch = setInterval(() => process.ppid !== server && leave(), PARENT_CHECK_MS)
  const hasValidLength = /^\d{1,15}$/.test(getHeader(scope.headers, 'content-length') ?? '0')
  host.run(exchange, hasValidLength ? undefined : refusal(400))
  try {
    await exchange.over()
    await host.close()
  } finally {
    clearInterval(watch)
    process.off('SIGTERM', leave)
    // CGI has no way to mark a response as broken, but a server can see that its program was killed.
    if (exchange.broken) process.once('exit', () => process.kill(process.pid, 'SIGKILL'))
    setTimeout(() => process.exit(), EXIT_DELAY_MS).unref()
  }
}

function requestScope(root: Root): HttpScope {
  if (!process.env.REQUEST_METHOD) {
    throw new AsgiError(
      'ERR_ASGI_NOT_CGI',
      'runCgi() expects to be started by a web server, but REQUEST_METHOD is not set. ' +
        'To try it by hand, set REQUEST_METHOD=GET and PATH_INFO=/. To listen on a port, use serve().',
    )
  }
  // Node has read the variables as UTF-8.
  const environ = Object.entries(process.env).map(([name, text = '']) => [name, encodeEnviron(text)])
  const scope = scopeFromEnviron(Object.fromEntries(environ))
  const measured = getHeader(scope.headers, 'content-length') !== undefined
  return {
    ...belowRoot(scope, root),
    headers: scope.headers.filter(([name]) => !(measured && name === 'transfer-encoding')),
    extensions: { 'http.response.abort': {} },
  }
}
