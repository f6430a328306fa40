import { basename, extname, resolve } from 'node:path'
import { knownMediaType } from '../../files/file-headers.js'
import { folderOption, pathOption } from '../../files/local-paths.js'
import type { App } from '../../protocol/app.js'
import { AsgiError, codeOf, invalidOption, show } from '../../protocol/errors.js'
import { withLimits } from '../../protocol/limits.js'
import { checkOptions, ignoreOption } from '../../protocol/options.js'
import { ignore } from '../../protocol/promises.js'
import { folderLookup } from '../gateway/folder/lookup.js'
import { type FolderOptions, frontController, ignoreFolderOptions } from '../gateway/folder/options.js'
import { type FileKind, kindByName } from '../gateway/folder/walk.js'
import { Lender } from '../gateway/lender.js'
import type { Launch, Responder } from '../gateway/responder.js'
import { GATEWAY_OPTIONS, type GatewayOptions, gateway } from '../gateway/script-app.js'
import { type Lookup, oneScript } from '../gateway/script-lookup.js'
import { assertOneSource, extensionOption, warnOfCollection } from '../gateway/script-options.js'
import { startProgram } from './program.js'
import { firstLine, hasShebang, isBinaryData, isUnixBinary } from './program-file.js'

/** A program, by its path or its name on `PATH`, or a program and its first arguments. */
export type Interpreter = string | readonly string[]

export interface FromCgiOptions extends GatewayOptions {
  /** The one program that answers every path. Give this or `root`. */
  script?: string | URL
  /** Runs the script, which then needs no `#!` line and no execute bit. */
  interpreter?: Interpreter
  /** Interpreters by extension, such as `{ '.php': 'php-cgi' }`. Other programs run by themselves. */
  interpreters?: Readonly<Record<string, Interpreter>>
  /** Arguments after the script's path. A request never adds any. */
  args?: readonly string[]
  /** Default: the script's folder. */
  cwd?: string | URL
  /** Programs that run at once. Default 32. */
  maxPrograms?: number
  /** Requests that wait for their turn, before a 503. Default 1024. */
  maxWaiting?: number
}

const SLOT_LIMITS = { maxPrograms: 32, maxWaiting: 1024 }
const EXECUTABLE = 0o111
const PROGRAM_EXTENSIONS = new Set(['', '.exe', '.fcgi', '.php', '.pl', '.py', '.rb', '.sh', '.tcl'])
const NOTES = /^(?:AUTHORS|CHANGELOG|CHANGES|COPYING|LICEN[CS]E|NOTICE|README|VERSION)$/

/** Runs a CGI program (RFC 3875), or a folder of them, once for each request. Of our environment it gets only `PATH`. */
export function fromCgi(options: FromCgiOptions): App {
  assertOneSource('fromCgi', options)
  checkOptions('fromCgi', options, {
    ...GATEWAY_OPTIONS,
    script: 'checked',
    interpreter: 'checked',
    interpreters: 'object',
    args: 'checked',
    cwd: 'checked',
    maxPrograms: 'checked',
    maxWaiting: 'checked',
  })
  ignoreFolderOptions('fromCgi', options)
  warnOfCollection('fromCgi', 'env', options.env)
  const { maxPrograms: size, maxWaiting } = withLimits(SLOT_LIMITS, options)
  const slots = new Lender({ size, create: ignore, maxWaiting, busy: () => busy('no more may wait') })
  const args = words('args', options.args ?? [])
  const cwd = options.cwd === undefined ? undefined : folderOption('cwd', options.cwd)
  const root = options.root === undefined ? undefined : folderOption('root', options.root)
  if (root && options.interpreter !== undefined) {
    throw invalidOption('interpreter', 'left out with root, which takes interpreters', options.interpreter)
  }
  const fixed = options.interpreter === undefined ? undefined : interpreterOption(options.interpreter)
  const listed = warnOfCollection('fromCgi', 'interpreters', options.interpreters) ? {} : options.interpreters
  const interpreters = new Map(
    Object.entries(listed ?? {}).map(([extension, interpreter]) => [
      extensionOption('A key of interpreters', extension),
      interpreterOption(interpreter),
    ]),
  )

  function busy(why: string): AsgiError {
    return new AsgiError(
      'ERR_ASGI_CGI_BUSY',
      `${slots.lent} CGI programs are running, ${slots.waiting} other requests are waiting, and ${why}. ` +
        'Raise maxPrograms or maxWaiting.',
    )
  }

  async function start(launch: Launch): Promise<Responder> {
    const interpreter = fixed ?? interpreters.get(extname(launch.script.file).toLowerCase()) ?? []
    await slots.acquire(launch.onCancel).catch((reason) => {
      throw codeOf(reason) === 'ERR_ASGI_UPSTREAM_TIMEOUT' ? busy('none ended within the timeout') : reason
    })
    try {
      return await startProgram(launch, { interpreter, args, cwd }, () => slots.release())
    } catch (error) {
      slots.release()
      throw error
    }
  }

  return gateway(
    {
      lookup: root
        ? programsIn(root, ['.cgi', ...interpreters.keys()], options)
        : oneScript(pathOption('script', options.script)),
      variables: ({ file }) => ({ PATH: process.env.PATH, SCRIPT_FILENAME: file, DOCUMENT_ROOT: root }),
      start,
      expectsCgiField: true,
    },
    options,
  )
}

function programsIn(root: string, extensions: readonly string[], options: FolderOptions): Lookup {
  async function classify(file: string, mode: number): Promise<FileKind> {
    const kind = kindByName(file, extensions)
    if (kind !== 'file') return kind
    const executable = (mode & EXECUTABLE) !== 0
    const isNote = NOTES.test(basename(file))
    if (executable && !isNote && PROGRAM_EXTENSIONS.has(extname(file))) return 'script'
    const line = await firstLine(file)
    // One that lacks only its execute bit counts too, so that the log says why it does not run.
    if (hasShebang(line)) return 'script'
    if (!executable) return 'file'
    if (line === undefined || isUnixBinary(line)) return 'script'
    // An archive, a Windows drive or `chmod -R` leaves the execute bit on styles and pictures too.
    return isNote || knownMediaType(file) || isBinaryData(line) ? 'file' : 'script'
  }
  const index = frontController(root, options.index)
  if (options.index !== undefined && index === undefined) {
    ignoreOption(
      'fromCgi',
      'index',
      `it must be the path of a program that exists, relative to root, but is ${show(options.index)}`,
    )
  }
  return folderLookup({ caller: 'fromCgi', root, extensions, classify, index }, options)
}

function interpreterOption(value: Interpreter): readonly string[] {
  const [program, ...args] = words('An interpreter', [value].flat())
  if (!program) throw invalidOption('An interpreter', 'a program such as "perl", or ["perl", "-T"]', value)
  // The child looks for a relative path from its own working folder, which is not ours.
  return [basename(program) === program ? program : resolve(program), ...args]
}

function words(name: string, value: readonly string[]): readonly string[] {
  if (Array.isArray(value) && value.every((word) => typeof word === 'string' && !word.includes('\0'))) {
    return [...value]
  }
  throw invalidOption(name, 'an array of strings without NUL', value)
}
