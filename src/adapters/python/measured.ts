import type { Receive } from '../../protocol/app.js'
import { EMPTY } from '../../protocol/bytes.js'
import { deferred } from '../../protocol/promises.js'
import { RequestReader } from '../../protocol/request-reader.js'
import type { HttpScope } from '../../protocol/scope.js'
import { type SpoolLimits, spoolBody } from '../gateway/spool.js'

/** Reads a body of unknown length to its end, and lends `use` the same request with a Content-Length. */
export async function withMeasuredBody(
  scope: HttpScope,
  receive: Receive,
  limits: SpoolLimits,
  use: (scope: HttpScope, receive: Receive) => Promise<void>,
): Promise<void> {
  const left = deferred()
  const reader = new RequestReader(receive, () => left.resolve())
  const spool = await spoolBody(reader, limits)
  try {
    reader.watch()
    const chunks = spool.chunks()
    let ended = false
    const replay: Receive = async () => {
      if (ended) return left.promise.then(() => ({ type: 'http.disconnect' }))
      const { value, done = false } = await chunks.next()
      ended = done
      return { type: 'http.request', body: value ?? EMPTY, more_body: !done }
    }
    const headers = scope.headers.filter(([name]) => name !== 'transfer-encoding' && name !== 'expect')
    await use({ ...scope, headers: [...headers, ['content-length', String(spool.size)]] }, replay)
  } finally {
    await spool.dispose()
  }
}
