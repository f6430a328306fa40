import type { HttpScope } from '../../protocol/scope.js'

/** A script to run, and how it divides the path below the mount. */
export interface Script {
  kind: 'script'
  file: string
  /** What it adds to SCRIPT_NAME, as text. */
  name: string
  /** PATH_INFO, still encoded. */
  rest: string
  /** QUERY_STRING, where that is not the request's own. */
  query?: string
}

/** A file that is no script, by its encoded path below the mount. */
export interface PlainFile {
  kind: 'file'
  path: string
}

/** What answers a path: a script, a file, or a redirect to the last slash that a folder's URL lacks. */
export type Found = Script | PlainFile | { kind: 'folder' } | undefined

/** Finds what answers the path below the mount, which is still encoded. */
export type Lookup = (path: string, scope: HttpScope) => Found | Promise<Found>

/** One script answers every path. */
export function oneScript(file: string): Lookup {
  return (rest) => ({ kind: 'script', file, name: '', rest })
}
