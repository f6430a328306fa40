import { existsSync } from 'node:fs'
import { join, posix } from 'node:path'
import { parseAuthority } from '../../environ/authority.js'
import { folderOption, pathOption } from '../../files/local-paths.js'
import type { App } from '../../protocol/app.js'
import { invalidOption } from '../../protocol/errors.js'
import { type Backend, type GatewayOptions, gateway } from '../gateway/script-app.js'
import { kindByName, oneScript, scriptsIn } from '../gateway/script-lookup.js'
import { assertOneSource, extensionOption } from '../gateway/script-options.js'
import { type Address, Connection } from './connection.js'

export interface FromFastCgiOptions extends GatewayOptions {
  /** `host:port`, or the path of a unix socket. */
  address: string
  /** The one script that answers every path, as the FastCGI server sees it. Give this or `root`. */
  script?: string | URL
  /** A folder of scripts. The path picks one, and its remainder is PATH_INFO. */
  root?: string | URL
  /** The front controller: a script below `root` that gets the paths that name no file. Default: those are 404. */
  index?: string
  /** Which files in `root` are scripts. Default `['.php']`. */
  extensions?: readonly string[]
  /** Where the FastCGI server sees `root`, if it is in a container or on another machine. Default: `root`. */
  remoteRoot?: string
}

type Scripts = Pick<Backend, 'lookup' | 'variables'>

/** Passes requests to a FastCGI server such as php-fpm. */
export function fromFastCgi(options: FromFastCgiOptions): App {
  assertOneSource('fromFastCgi', options)
  const address = addressOption(options.address)
  return gateway(
    {
      ...(options.root === undefined ? singleScript(options) : folderOfScripts(options)),
      start: (launch) => new Connection(address, launch),
      // PHP may leave out Content-Type, and sends no Status for a 200.
      needsCgiField: false,
    },
    options,
  )
}

function singleScript(options: FromFastCgiOptions): Scripts {
  for (const name of ['index', 'extensions', 'remoteRoot'] as const) {
    if (options[name] !== undefined) throw invalidOption(name, 'left out, as it needs root', options[name])
  }
  return {
    lookup: oneScript(pathOption('script', options.script)),
    variables: ({ file }) => ({ SCRIPT_FILENAME: file }),
  }
}

function folderOfScripts(options: FromFastCgiOptions): Scripts {
  const root = folderOption('root', options.root)
  const extensions = [options.extensions ?? '.php'].flat().map((each) => extensionOption('extensions', each))
  const { index, remoteRoot = root } = options
  if (typeof remoteRoot !== 'string') throw invalidOption('remoteRoot', 'a path', remoteRoot)
  if (index !== undefined && !(isScriptPath(index, extensions) && existsSync(join(root, index)))) {
    throw invalidOption(
      'index',
      `the path of a ${extensions.join(' or ')} file that exists, relative to root`,
      index,
    )
  }
  return {
    lookup: scriptsIn({
      root,
      indexes: extensions.map((extension) => `index${extension}`),
      frontController: index && posix.join('/', index),
      classify: (file) => kindByName(file, extensions),
    }),
    variables: ({ name }) => ({ SCRIPT_FILENAME: posix.join(remoteRoot, name), DOCUMENT_ROOT: remoteRoot }),
  }
}

function isScriptPath(index: string, extensions: readonly string[]): boolean {
  return (
    typeof index === 'string' &&
    !index.split('/').includes('..') &&
    kindByName(index, extensions) === 'script'
  )
}

function addressOption(text: string): Address {
  if (typeof text === 'string') {
    const path = text.replace(/^unix:(?:\/\/(?=\/))?/, '')
    const isPath = path !== text || (/[/\\]|\.sock$/.test(text) && !text.includes('://'))
    if (isPath && path) return { text, options: { path } }
    const { name, port } = parseAuthority(text) ?? {}
    if (name && port) return { text, options: { host: name.replace(/^\[|\]$/g, ''), port, noDelay: true } }
  }
  throw invalidOption('address', 'host:port, or the path of a unix socket', text)
}
