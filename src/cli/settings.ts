import { createRequire } from 'node:module'
import { Command, Option } from 'commander'
import { AsgiError, invalidOption, show } from '../protocol/errors.js'
import { ignore } from '../protocol/promises.js'
import { readEnvFiles } from './env-file.js'
import { DEFAULTS, FLAGS, type Flag, type Settings, VARIABLE_PREFIX } from './flags.js'
import { isPython } from './load/python-app.js'
import { unusedSettings } from './unused-settings.js'
import { TIME } from './values.js'

const HELP_FOOTER = `
Each flag has a variable: --root-path is ASGI_BRIDGE_ROOT_PATH. PORT works too.
A <size> is bytes or like 10MB, and a <time> is milliseconds or like 30s.
0 means no limit, except for the shutdown and WSGI flags.

Examples:
  asgi-bridge server.js
  asgi-bridge bin/www --workers 2 -- --its-own-flag
  asgi-bridge shop.wsgi:application --threads 16
  asgi-bridge src/app.ts:createApp --factory --reload
  asgi-bridge app.js --uds /run/app.sock --workers 4 --trusted-proxies unix`

/** What was typed for each flag, in order. */
type Typed = Map<Flag, string[]>

type Warn = (message: string) => void

// Other servers count in seconds, and few limits are meant to be this many milliseconds.
const MAX_LIKELY_SECONDS = 120
const ENV_FILE = FLAGS.find(({ name }) => name === 'envFile') as Flag

/**
 * Reads the command line, then the environment, then the env files. Prints the help or a usage error, and exits.
 * `warn` is told of what is ignored, or may not be read as it was meant.
 */
export function readSettings(argv: readonly string[], env: NodeJS.ProcessEnv, warn: Warn = ignore): Settings {
  const typed: Typed = new Map()
  const [target = '', ...args] = parseArguments(command(typed), argv)
  const envFiles = (typed.get(ENV_FILE) ?? [undefined]).flatMap(
    (text) => (readFlag(ENV_FILE, text, env, warn) as string | undefined) ?? [],
  )
  const fromFiles = readEnvFiles(envFiles, warn)
  if (ENV_FILE.variables.some((name) => name in fromFiles)) {
    warn(`${ENV_FILE.variables[0]} has no effect in an env file. Give --env-file once for each file.`)
  }
  const variables = { ...fromFiles, ...env }
  const values = FLAGS.filter((flag) => flag !== ENV_FILE).map((flag) => {
    // A list may be given in parts.
    const text =
      flag.kind.placeholder === 'list' ? typed.get(flag)?.map(unquoted).join(',') : typed.get(flag)?.at(-1)
    return [flag.name, readFlag(flag, text, variables, warn)]
  })
  const given = Object.fromEntries(values.filter(([, value]) => value !== undefined))
  const settings: Settings = { ...DEFAULTS, ...given, target, args, envFiles, given: Object.keys(given) }
  resolveConflicts(settings, typed, warn)
  for (const message of unusedSettings(settings, variables)) warn(message)
  return settings
}

function resolveConflicts(settings: Settings, typed: Typed, warn: Warn): void {
  // An address on the command line wins over another kind of address in a variable.
  const addresses = [...typed.keys()]
    .map(({ name }) => name)
    .filter((name) => /^(?:host|port|uds|fd)$/.test(name))
  const hasHostOrPort = settings.given.some((name) => name === 'host' || name === 'port')
  for (const name of ['uds', 'fd'] as const) {
    if (addresses.length > 0 && !addresses.includes(name)) {
      settings[name] = undefined
      settings.given = settings.given.filter((each) => each !== name)
    } else if (addresses.length > 1)
      throw conflict(`--${name} takes the place of every other address. Give only one.`)
    else if (addresses.length === 0 && settings[name] !== undefined && hasHostOrPort)
      warn(
        `${VARIABLE_PREFIX}${name.toUpperCase()} takes the place of the host and the port, which are ignored.`,
      )
  }
  if (!settings.tlsCert !== !settings.tlsKey)
    throw conflict('--tls-cert and --tls-key go together. Give both.')
  if (settings.threads && !isPython(settings) && (settings.interface !== 'wsgi' || settings.factory)) {
    throw conflict('--threads needs --interface wsgi, and cannot go with --factory.')
  }
}

/** Gives the target and what follows `--`. The target itself may stand on either side of it. */
function parseArguments(program: Command, argv: readonly string[]): string[] {
  const passed = argv.includes('--') ? argv.length - argv.indexOf('--') - 1 : 0
  const { args } = program.allowExcessArguments().parse(argv, { from: 'user' })
  const own = args.length - passed
  if (own > 1) {
    program.error(
      `error: too many arguments. Expected 1 argument but got ${own}.\n${excessAdvice(args.slice(0, own))}`,
    )
  }
  return args
}

function excessAdvice(words: readonly string[]): string {
  const dashed = words.find((word) => /^[\u2010-\u2015\u2212]/.test(word))
  if (dashed) return `${show(dashed)} begins with a typographic dash. Type two hyphens.`
  if (words.some((word) => /^(?:true|false)$/i.test(word)))
    return 'A switch takes no value: give it, or leave it out.'
  if (words.length === 2 && /^\d+$/.test(words[1] as string)) return `For a port, write --port ${words[1]}.`
  return "Put quotes around a list with spaces, and around *. The program's own arguments go behind --."
}

function command(typed: Typed): Command {
  const { version } = createRequire(import.meta.url)('../../package.json')
  const program = new Command('asgi-bridge')
    .description('Runs a Node server or a Python app as it is, or serves an exported app.')
    .argument('<module[:export]>', 'a JavaScript, TypeScript or Python module, or a PasteDeploy .ini file')
    .version(version)
    .addHelpText('after', HELP_FOOTER)
    .showHelpAfterError('Usage: asgi-bridge [options] <module[:export]>. See asgi-bridge --help.')
  for (const flag of FLAGS) {
    const { long, short, kind, help, fallback, group } = flag
    const usage = `${short ? `${short}, ` : ''}${long}${kind.placeholder ? ` <${kind.placeholder}>` : ''}`
    program.addOption(
      new Option(usage, fallback ? `${help} (default: ${fallback})` : help).helpGroup(`${group}:`),
    )
    program.on(`option:${long.slice(2)}`, (value = 'true') => {
      // Commander leaves the sign of `-p=3000` in the value.
      typed.set(flag, [...(typed.get(flag) ?? []), short ? value.replace(/^=/, '') : value])
    })
  }
  // The long names stay in one column.
  return program.configureHelp({ optionTerm: ({ flags }) => flags.replace(/^(-\w), (.*)/, '$2, $1') })
}

function readFlag(flag: Flag, typed: string | undefined, env: NodeJS.ProcessEnv, warn: Warn): unknown {
  const { long, variables, kind, fallback } = flag
  const variable = variables.find((name) => unquoted(env[name] ?? ''))
  const given = typed ?? (variable && env[variable])
  if (given === undefined) return undefined
  const source = typed === undefined ? `${variable}` : long
  // A script's `--root-path $PREFIX --port 80` with an empty variable.
  if (/^--|^-[pw]=?\d*$/.test(typed ?? ''))
    throw conflict(`${long} needs a value, but is followed by ${show(typed)}.`)
  const text = unquoted(given)
  const value = kind.parse(text)
  if (value === undefined) {
    const { message } = invalidOption(source, kind.expected, given)
    throw conflict([message, kind.advise?.(text)].filter(Boolean).join(' '))
  }
  const doubt = kind.doubt?.(text)
  if (doubt) warn(`${source} ${show(text)} ${doubt}.`)
  if (
    kind === TIME &&
    /\ds$/.test(fallback ?? '') &&
    Number(text) > 0 &&
    Number(text) <= MAX_LIKELY_SECONDS
  ) {
    warn(`${source} is ${text} milliseconds. Write ${text}s for seconds, or ${text}ms if that is meant.`)
  }
  return value
}

/** cmd leaves single quotes on an argument, and `docker --env-file` and `set` leave any on a variable. */
function unquoted(text: string): string {
  return text
    .trim()
    .replace(/^(["'])([^"']*)\1$/, '$2')
    .trim()
}

function conflict(message: string): AsgiError {
  return new AsgiError('ERR_ASGI_INVALID_OPTION', message)
}
