import { createRequire } from 'node:module'
import { Command, Option } from 'commander'
import { AsgiError, invalidOption } from '../protocol/errors.js'
import { DEFAULTS, FLAGS, type Flag, type Settings } from './flags.js'
import { isPython } from './load/python-app.js'
import { readEnvFile } from './text-file.js'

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

/** Reads the command line, then the environment, then the env file. Prints the help or a usage error, and exits. */
export function readSettings(argv: readonly string[], env: NodeJS.ProcessEnv): Settings {
  const typed = new Map<Flag, string>()
  const [target = '', ...args] = parseArguments(command(typed), argv)
  const read = (variables: NodeJS.ProcessEnv): Settings => {
    const values = FLAGS.map((flag) => [flag.name, readFlag(flag, typed.get(flag), variables)])
    const given = Object.fromEntries(values.filter(([, value]) => value !== undefined))
    return { ...DEFAULTS, ...given, target, args, given: Object.keys(given) }
  }
  const { envFile } = read(env)
  const settings = { ...read({ ...readEnvFile(envFile), ...env }), envFile }
  // An address on the command line wins over another kind of address in a variable.
  const addresses = [...typed.keys()]
    .map(({ name }) => name)
    .filter((name) => /^(?:host|port|uds|fd)$/.test(name))
  for (const name of ['uds', 'fd'] as const) {
    if (addresses.length > 0 && !addresses.includes(name)) settings[name] = undefined
    else if (addresses.length > 1)
      throw conflict(`--${name} takes the place of every other address. Give only one.`)
  }
  if (!settings.tlsCert !== !settings.tlsKey)
    throw conflict('--tls-cert and --tls-key go together. Give both.')
  if (settings.threads && !isPython(settings) && (settings.interface !== 'wsgi' || settings.factory)) {
    throw conflict('--threads needs --interface wsgi, and cannot go with --factory.')
  }
  return settings
}

/** Gives the target and what follows `--`. The target itself may stand on either side of it. */
function parseArguments(program: Command, argv: readonly string[]): string[] {
  const passed = argv.includes('--') ? argv.length - argv.indexOf('--') - 1 : 0
  const { args } = program.allowExcessArguments().parse(argv, { from: 'user' })
  const own = args.length - passed
  if (own > 1) program.error(`error: too many arguments. Expected 1 argument but got ${own}.`)
  return args
}

function command(typed: Map<Flag, string>): Command {
  const { version } = createRequire(import.meta.url)('../../package.json')
  const program = new Command('asgi-bridge')
    .description('Runs a Node server or a Python app as it is, or serves an exported app.')
    .argument('<module[:export]>', 'a JavaScript, TypeScript or Python module, or a PasteDeploy .ini file')
    .version(version)
    .addHelpText('after', HELP_FOOTER)
    .showHelpAfterError('Usage: asgi-bridge [options] <module[:export]>. See asgi-bridge --help.')
  for (const flag of FLAGS) {
    const { long, kind, help, fallback, group } = flag
    const usage = kind.placeholder ? `${long} <${kind.placeholder}>` : long
    program.addOption(
      new Option(usage, fallback ? `${help} (default: ${fallback})` : help).helpGroup(`${group}:`),
    )
    program.on(`option:${long.slice(2)}`, (value = 'true') => {
      // A list may be given in parts.
      typed.set(flag, kind.placeholder === 'list' && typed.has(flag) ? `${typed.get(flag)},${value}` : value)
    })
  }
  return program.configureOutput({
    outputError(message, write) {
      const hint = message.includes('too many arguments')
        ? 'Put quotes around a list with spaces, and around *. Arguments for the program go after --.\n'
        : ''
      write(message + hint)
    },
  })
}

function readFlag(
  { long, variables, kind }: Flag,
  typed: string | undefined,
  env: NodeJS.ProcessEnv,
): unknown {
  const variable = variables.find((name) => env[name]?.trim())
  const text = typed ?? (variable && env[variable])
  if (text === undefined) return undefined
  const value = kind.parse(text.trim())
  if (value === undefined)
    throw invalidOption(typed === undefined ? `${variable}` : long, kind.expected, text)
  return value
}

function conflict(message: string): AsgiError {
  return new AsgiError('ERR_ASGI_INVALID_OPTION', message)
}
