import { fileURLToPath } from 'node:url'
import { Site } from '../../host/site.js'
import type { App } from '../../protocol/app.js'
import { invalidOption } from '../../protocol/errors.js'
import { withLimits } from '../../protocol/limits.js'
import { checkOptions } from '../../protocol/options.js'
import { handled } from '../../protocol/promises.js'
import { warn } from '../../protocol/warnings.js'
import { fanOut, sharedStarter } from '../../routing/lifespan-fan-out.js'
import { ENTRY_LIMITS, type FromEntryOptions } from './options.js'
import type { Program } from './program.js'

type Entry = string | URL | (() => unknown)

/**
 * Runs a Node program that calls `listen`, in this process, and serves its server, which binds nothing. `entry` is its
 * file, or a function that imports it. It starts with lifespan, or else with the first request.
 */
export function fromEntry(entry: Entry, options: FromEntryOptions = {}): App {
  checkOptions('fromEntry', options, {
    args: 'checked',
    port: 'checked',
    timeout: 'checked',
    stripPrefix: 'boolean',
  })
  const { args = [], port, stripPrefix } = options
  if (typeof entry !== 'function' && !(entry instanceof URL) && (typeof entry !== 'string' || !entry))
    throw invalidOption("fromEntry()'s argument", 'the path of a file, or a function that imports it', entry)
  if (!Array.isArray(args) || !args.every((each) => typeof each === 'string'))
    throw invalidOption('args', 'a list of strings', args)
  // A port often comes from the environment, as text.
  if (port !== undefined && !(/^\d+$/.test(String(port)) && port <= 65535))
    throw invalidOption('port', 'a whole number from 0 to 65535', port)
  const settings = { ...withLimits(ENTRY_LIMITS, options), args, port: port && Number(port), stripPrefix }
  const source =
    entry instanceof URL || String(entry).startsWith('file:') ? fileURLToPath(entry as URL) : entry
  // An earlier program may change the working directory.
  const folder = process.cwd()

  let site: Site | undefined
  let program: Program | undefined
  let started: Promise<Program> | undefined
  const start = (): Promise<Program> => {
    started ??= handled(
      import('./load-entry.js').then(async ({ loadEntry }) => {
        program = await loadEntry(source, folder, settings)
        warnOfLostTls(program, source)
        program.join(site)
        return program
      }),
    )
    return started
  }
  const starter = sharedStarter(start, async () => {
    await program?.stop()
    started = undefined
  })

  return (scope, receive, send) => {
    if (scope.type === 'lifespan') {
      site = Site.of(scope.state)
      return fanOut([starter], receive, send)
    }
    if (program) return program.taken.serve(scope, receive, send)
    return start().then(({ taken }) => taken.serve(scope, receive, send))
  }
}

/** TLS ends at the host, so a check that the program has asked of its own server does not happen. */
function warnOfLostTls({ taken }: Program, source: unknown): void {
  if (!('requestCert' in taken.server && taken.server.requestCert)) return
  warn(
    `${typeof source === 'string' ? source : 'A program'} asks its clients for certificates, which only the host can do. ` +
      'Give serve() the same tls options.',
  )
}
