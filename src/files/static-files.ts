import { decodePath } from '../environ/encoding.js'
import { splitRawPath } from '../environ/paths.js'
import type { App } from '../protocol/app.js'
import { invalidOption } from '../protocol/errors.js'
import { checkOptions, ignoreOption } from '../protocol/options.js'
import { respond } from '../protocol/respond.js'
import { fileDescriber, SEND_FILE_OPTIONS, type SendFileOptions } from './file-headers.js'
import { findBelow } from './find-file.js'
import { withSlash } from './folder-url.js'
import { type FollowSymlinks, linkRule } from './links.js'
import { folderOption } from './local-paths.js'
import { logRefusedEncoding, logRefusedSpelling } from './refusals.js'
import { sendFound } from './send-file.js'

export interface StaticFilesOptions extends SendFileOptions {
  /** The file that stands for its folder, or `false` for none. Default `index.html`. */
  index?: string | false
  /** Follows links that lead out of the folder: all of them, or those into the listed folders. Default `false`. */
  followSymlinks?: FollowSymlinks
}

const INDEX_PAGE = 'index.html'
const indexPages = /* @__PURE__ */ new WeakMap<App, string | false>()
const ALLOW = { headers: [['allow', 'GET, HEAD']] }

/** Whether a name is that of one entry in a folder, and no dotfile. On Windows a colon names a drive or a stream. */
function isServable(name: string): boolean {
  return /^[^./\\\0][^/\\\0]*$/.test(name) && !(process.platform === 'win32' && name.includes(':'))
}

/** An app that serves the files in a folder. It hides dotfiles, lists nothing and by default follows no link out of it. */
export function staticFiles(folder: string | URL, options: StaticFilesOptions = {}): App {
  const root = folderOption("staticFiles()'s folder", folder)
  checkOptions('staticFiles', options, { ...SEND_FILE_OPTIONS, index: 'checked', followSymlinks: 'checked' })
  const { index = INDEX_PAGE } = options
  if (index !== false && !(typeof index === 'string' && isServable(index))) {
    throw invalidOption('index', 'a file name such as "index.html", or false', index)
  }
  const describe = fileDescriber(options)
  warnOfIdleCaching(options)
  const links = linkRule('staticFiles', root, options.followSymlinks)

  const app: App = async (scope, _receive, send) => {
    if (scope.type === 'lifespan') return
    // Split before decoding, so that `%2F` is no separator.
    const { pathInfo } = splitRawPath(scope)
    const [head, ...names] = pathInfo.split('/').map(decodePath)
    const endsInSlash = names.at(-1) === ''
    if (endsInSlash) names.pop()
    if (scope.type !== 'http' || head !== '') return respond(scope, send, 404)
    if (!names.every(isServable)) {
      await logRefusedSpelling(root, names)
      return respond(scope, send, 404)
    }

    let found = endsInSlash ? undefined : await findBelow(root, names, links)
    const isFolder = endsInSlash || found?.stats.isDirectory()
    if (isFolder && index) found = await findBelow(root, [...names, index], links)
    if (!found && scope.path.includes('\ufffd')) await logRefusedEncoding(root, pathInfo)
    if (!found?.stats.isFile()) return respond(scope, send, 404)
    if (scope.method !== 'GET' && scope.method !== 'HEAD') return respond(scope, send, 405, ALLOW)
    if (isFolder && !endsInSlash)
      return respond(scope, send, 301, { headers: [['location', withSlash(scope)]] })
    return sendFound(scope, send, found, describe)
  }
  indexPages.set(app, index)
  return app
}

function warnOfIdleCaching({ maxAge, immutable }: SendFileOptions): void {
  if (maxAge && maxAge < 1000) {
    ignoreOption('staticFiles', 'maxAge', `it is in milliseconds, and ${maxAge} is less than a second`)
  } else if (immutable && !maxAge) ignoreOption('staticFiles', 'immutable', 'it needs a maxAge')
}

/** The file that stands for a folder in an app that serves files. Of any but `staticFiles` we can only assume it. */
export function indexPageOf(app: App | undefined): string | false {
  return (app && indexPages.get(app)) ?? INDEX_PAGE
}
