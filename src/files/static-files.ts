import { decodePath, encodePath } from '../environ/encoding.js'
import { rawPath, splitRawPath } from '../environ/paths.js'
import { search } from '../environ/target.js'
import type { App } from '../protocol/app.js'
import { invalidOption } from '../protocol/errors.js'
import { checkOptions } from '../protocol/options.js'
import { respond } from '../protocol/respond.js'
import type { HttpScope } from '../protocol/scope.js'
import { fileDescriber, SEND_FILE_OPTIONS, type SendFileOptions } from './file-headers.js'
import { findBelow } from './find-file.js'
import { folderOption } from './local-paths.js'
import { sendFound } from './send-file.js'

export interface StaticFilesOptions extends SendFileOptions {
  /** The file that stands for its folder, or `false` for none. Default `index.html`. */
  index?: string | false
}

const ALLOW = { headers: [['allow', 'GET, HEAD']] }

/** Whether a name is that of one entry in a folder, and no dotfile. On Windows a colon names a drive or a stream. */
function isServable(name: string): boolean {
  return /^[^./\\\0][^/\\\0]*$/.test(name) && !(process.platform === 'win32' && name.includes(':'))
}

/** An app that serves the files in a folder. It hides dotfiles, lists nothing and follows no link out of the folder. */
export function staticFiles(folder: string | URL, options: StaticFilesOptions = {}): App {
  const root = folderOption("staticFiles()'s folder", folder)
  checkOptions('staticFiles', options, { ...SEND_FILE_OPTIONS, index: 'checked' })
  const { index = 'index.html' } = options
  if (index !== false && !(typeof index === 'string' && isServable(index))) {
    throw invalidOption('index', 'a file name such as "index.html", or false', index)
  }
  const describe = fileDescriber(options)

  return async (scope, _receive, send) => {
    if (scope.type === 'lifespan') return
    // Split before decoding, so that `%2F` is no separator.
    const [head, ...names] = splitRawPath(scope).pathInfo.split('/').map(decodePath)
    const endsInSlash = names.at(-1) === ''
    if (endsInSlash) names.pop()
    if (scope.type !== 'http' || head !== '' || !names.every(isServable)) return respond(scope, send, 404)

    let found = endsInSlash ? undefined : await findBelow(root, names)
    const isFolder = endsInSlash || found?.stats.isDirectory()
    if (isFolder && index) found = await findBelow(root, [...names, index])
    if (!found?.stats.isFile()) return respond(scope, send, 404)
    if (scope.method !== 'GET' && scope.method !== 'HEAD') return respond(scope, send, 405, ALLOW)
    if (isFolder && !endsInSlash)
      return respond(scope, send, 301, { headers: [['location', withSlash(scope)]] })
    return sendFound(scope, send, found, describe)
  }
}

/** Encoded afresh and with one leading slash, as browsers take `//name` and `/\name` for another host. */
function withSlash(scope: HttpScope): string {
  const segments = rawPath(scope).split('/').filter(Boolean)
  const encoded = segments.map((raw) => `${encodePath(decodePath(raw)).replaceAll('/', '%2F')}/`)
  return `/${encoded.join('')}${search(scope)}`
}
