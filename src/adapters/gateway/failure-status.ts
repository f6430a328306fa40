import type { Send } from '../../protocol/app.js'
import { codeOf } from '../../protocol/errors.js'
import { ignore } from '../../protocol/promises.js'
import { respond } from '../../protocol/respond.js'
import type { ConnectionScope } from '../../protocol/scope.js'
import { SPOOL_TOO_LARGE } from './spool.js'

const STATUSES: Record<string, number> = {
  [SPOOL_TOO_LARGE]: 413,
  ERR_ASGI_CGI_HEAD: 502,
  ERR_ASGI_CGI_REDIRECT_LOOP: 502,
  ERR_ASGI_CGI_START: 502,
  ERR_ASGI_PYTHON_START: 502,
  ERR_ASGI_UPSTREAM: 502,
  ERR_ASGI_CGI_BUSY: 503,
  ERR_ASGI_PYTHON_BUSY: 503,
  ERR_ASGI_WSGI_BUSY: 503,
  ERR_ASGI_UPSTREAM_TIMEOUT: 504,
  ERR_ASGI_WSGI_TIMEOUT: 504,
}

/** Answers a gateway's failure with its own status, if it has one. The caller then throws it, for the host to report. */
export async function answerFailure(scope: ConnectionScope, send: Send, error: unknown): Promise<void> {
  const status = STATUSES[codeOf(error) ?? '']
  if (status) await respond(scope, send, status).catch(ignore)
}
