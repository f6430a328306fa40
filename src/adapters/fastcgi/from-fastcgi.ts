import { posix } from 'node:path'
import { parseAuthority } from '../../environ/authority.js'
import { folderOption, pathOption } from '../../files/local-paths.js'
import type { App } from '../../protocol/app.js'
import { invalidOption } from '../../protocol/errors.js'
import { checkOptions, ignoreOption } from '../../protocol/options.js'
import { folderLookup } from '../gateway/folder/lookup.js'
import { frontController, ignoreFolderOptions } from '../gateway/folder/options.js'
import { type FileKind, kindByName } from '../gateway/folder/walk.js'
import { type Backend, GATEWAY_OPTIONS, type GatewayOptions, gateway } from '../gateway/script-app.js'
import { oneScript } from '../gateway/script-lookup.js'
import { assertOneSource, extensionOption, warnOfCollection } from '../gateway/script-options.js'
import type { Address } from './connection.js'
import { type KeepAliveOptions, KeptConnections, keepAliveLimits } from './kept-connections.js'
import { FastCgiRequest } from './request.js'

export interface FromFastCgiOptions extends GatewayOptions {
  /** `host:port`, or the path of a unix socket. */
  address: string
  /** The one script that answers every path, as the FastCGI server sees it. Give this or `root`. */
  script?: string | URL
  /** Which files in `root` are scripts. Default `['.php']`. */
  extensions?: readonly string[]
  /** Where the FastCGI server sees `root`, if it is in a container or on another machine. Default: `root`. */
  remoteRoot?: string
  /** Keeps a bounded number of connections open between requests. Default `false`: each request has its own. */
  keepAlive?: boolean | KeepAliveOptions
}

type Scripts = Pick<Backend, 'lookup' | 'variables'>

/** Passes requests to a FastCGI server such as php-fpm. */
export function fromFastCgi(options: FromFastCgiOptions): App {
  assertOneSource('fromFastCgi', options)
  checkOptions('fromFastCgi', options, {
    ...GATEWAY_OPTIONS,
    address: 'checked',
    script: 'checked',
    extensions: 'checked',
    remoteRoot: 'checked',
    keepAlive: ['boolean', 'object'],
  })
  warnOfCollection('fromFastCgi', 'env', options.env)
  const address = addressOption(options.address)
  const limits = keepAliveLimits(options.keepAlive)
  const kept = limits && new KeptConnections(address, limits)
  return gateway(
    {
      ...(options.root === undefined ? singleScript(options) : folderOfScripts(options)),
      start: (launch) => kept?.start(launch) ?? new FastCgiRequest(address, launch),
      stop: () => kept?.closeIdle(),
      // PHP may leave out Content-Type, and sends no Status for a 200.
      expectsCgiField: false,
    },
    options,
  )
}

function singleScript(options: FromFastCgiOptions): Scripts {
  for (const name of ['index', 'extensions', 'remoteRoot'] as const) {
    if (options[name] !== undefined) throw invalidOption(name, 'left out, as it needs root', options[name])
  }
  ignoreFolderOptions('fromFastCgi', options)
  return {
    lookup: oneScript(pathOption('script', options.script)),
    variables: ({ file }) => ({ SCRIPT_FILENAME: file }),
  }
}

function folderOfScripts(options: FromFastCgiOptions): Scripts {
  const root = folderOption('root', options.root)
  const extensions = [options.extensions ?? '.php'].flat().map((each) => extensionOption('extensions', each))
  if (extensions.length === 0) {
    ignoreOption(
      'fromFastCgi',
      'extensions',
      'with none, the source of every script would count as a plain file',
    )
    extensions.push('.php')
  }
  const { remoteRoot = root } = options
  if (typeof remoteRoot !== 'string') throw invalidOption('remoteRoot', 'a path', remoteRoot)
  const classify = (file: string): FileKind => kindByName(file, extensions)
  const index = frontController(root, options.index)
  if (options.index !== undefined && !(index && classify(index) === 'script')) {
    const expected = `the path of a ${extensions.join(' or ')} file that exists, relative to root`
    throw invalidOption('index', expected, options.index)
  }
  return {
    lookup: folderLookup({ caller: 'fromFastCgi', root, extensions, classify, index }, options),
    variables: ({ name }) => ({ SCRIPT_FILENAME: posix.join(remoteRoot, name), DOCUMENT_ROOT: remoteRoot }),
  }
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
