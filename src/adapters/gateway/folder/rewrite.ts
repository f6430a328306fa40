import { decodePath, encodeEnviron, percentEncode } from '../../../environ/encoding.js'
import { invalidOption } from '../../../protocol/errors.js'
import type { HttpScope } from '../../../protocol/scope.js'

type Rewritten = string | false | null | undefined

/**
 * Gets the decoded path below the mount, such as `/wiki/start`. Gives a URL below the mount, such as
 * `/doku.php?id=wiki:start`. Nothing, or the same path, leaves it alone. The request's own query is appended.
 */
export type Rewrite = (path: string, scope: HttpScope) => Rewritten | Promise<Rewritten>

// Escapes stay as they are. A `#` can only be part of a name here.
const NOT_IN_URL = /[^!"$-~]/g

/** The encoded path and the query that `rewrite` gives for a request, if it gives any. */
export async function rewritten(
  rewrite: Rewrite,
  path: string,
  scope: HttpScope,
): Promise<{ path: string; query: string } | undefined> {
  const asked = decodePath(path) || '/'
  const given = await rewrite(asked, scope)
  // `replace` gives its text back if nothing matches.
  if (!given || given === asked) return undefined
  if (typeof given !== 'string')
    throw invalidOption('The result of rewrite', 'a path such as "/index.php?page=1"', given)
  const url = percentEncode(encodeEnviron(given), NOT_IN_URL)
  const [target = '', ...query] = url.split('?')
  return {
    path: target.replace(/^(?:\.?\/)?/, '/'),
    query: [query.join('?'), scope.query_string].filter(Boolean).join('&'),
  }
}
