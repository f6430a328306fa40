import { invalidOption } from '../protocol/errors.js'
import { decodePath, encodeEnviron } from './encoding.js'
import { normalizePrefix } from './paths.js'

const QUOTED = /^(["'])(.*)\1$/s
const URL_START = /^https?:\/\/[^/?#]*/i

/** The prefix that is meant by one that was written in quotes, as a URL, or as `./app`, `//app` or `\app`. */
export function meantRoot(written: string): string {
  if (typeof written !== 'string') throw invalidOption('rootPath', 'a path such as "/app"', written)
  const bare = written.trim().replace(QUOTED, '$2')
  const path = URL_START.test(bare) ? decodePath(encodeEnviron(bare.replace(URL_START, ''))) : bare
  return normalizePrefix(path.replace(/^(?:\.?[/\\]|\.$)+/, '/'))
}

/** Why a prefix is unlikely to be what a proxy removes, if that is so. */
export function rootProblem(root: string): string | undefined {
  if (/^\/[A-Za-z]:[/\\]/.test(root)) {
    return 'It is a Windows path. Git Bash makes one of each argument that begins with a slash: leave that slash out'
  }
  if (/^\/[^/]*(?::\/\/|:\d+(?:\/|$))/.test(root)) return 'It names a host. Give only the path'
  if (/[?#]/.test(root)) return 'It has a query or a fragment. Give only the path'
  if (/\/\*$/.test(root)) return 'It is a pattern. Give only the prefix'
  if (/\/\.\.?(?:\/|$)|\/\/|\\/.test(root)) return 'It has an empty, "." or ".." segment, or a backslash'
  if (/^\/["'‘“]|["”]$/.test(root)) return 'It has a stray quote'
  return undefined
}
