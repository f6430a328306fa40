import { show } from '../protocol/errors.js'
import { nearest } from '../protocol/options.js'
import { FLAGS, type Settings, VARIABLE_PREFIX } from './flags.js'
import { isPython } from './load/python-app.js'

type Need = [names: string[], what: string, isMet: (settings: Settings) => unknown]

/** The settings that do nothing without another. */
const NEEDS: Need[] = [
  [['udsMode', 'udsGroup'], '--uds', ({ uds }) => uds],
  [
    ['keepPrefix'],
    '--root-path or trusted proxies',
    ({ rootPath, trustedProxies }) => rootPath ?? trustedProxies,
  ],
  [['pingTimeout'], 'pings, which a --ping-interval of 0 turns off', ({ pingInterval }) => pingInterval],
  [
    ['lightFetch', 'entryPort', 'entryTimeout', 'keepPrefix'],
    'a JavaScript app',
    (settings) => !isPython(settings),
  ],
  [['lifespan'], 'a JavaScript app', (settings) => settings.lifespan !== 'off' || !isPython(settings)],
  [
    ['spoolMemoryBytes', 'maxSpoolBytes'],
    'a Python app or --interface wsgi',
    (settings) => settings.interface === 'wsgi' || isPython(settings),
  ],
]

/** Warnings about settings that can be read, but have no effect: variables that no flag has, and flags that lack another. */
export function unusedSettings(settings: Settings, variables: NodeJS.ProcessEnv): string[] {
  // A switch that a variable turns off asks for nothing.
  const asked = FLAGS.filter(
    ({ name }) => settings.given.includes(name) && settings[name as keyof Settings] !== false,
  )
  const unmet = NEEDS.flatMap(([names, what, isMet]) =>
    asked
      .filter(({ name }) => names.includes(name) && !isMet(settings))
      .map(({ long }) => `${long} has no effect without ${what}.`),
  )
  return [...Object.keys(variables).flatMap(unknownVariable), ...unmet]
}

function unknownVariable(name: string): string[] {
  const known = FLAGS.map(({ variables }) => variables[0] as string)
  // Windows has no case in the names of variables.
  const spelling = process.platform === 'win32' ? name.toUpperCase() : name
  const [, rest] = /^asgi[-_]?bridge[-_](.*)/is.exec(name) ?? []
  if (rest === undefined || known.includes(spelling)) return []
  const near = nearest(
    rest,
    known.map((each) => each.slice(VARIABLE_PREFIX.length)),
  )
  const advice = near ? `Did you mean ${VARIABLE_PREFIX}${near}?` : 'See asgi-bridge --help.'
  return [`The variable ${show(name)} is no setting, and is ignored. ${advice}`]
}
