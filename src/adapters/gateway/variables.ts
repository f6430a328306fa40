import { buildEnviron } from '../../environ/build-environ.js'
import { encodeEnviron, percentDecode } from '../../environ/encoding.js'
import { invalidOption } from '../../protocol/errors.js'
import type { HttpScope } from '../../protocol/scope.js'
import type { Script } from './script-lookup.js'

/** Variables as text. `undefined` removes one. */
export type Variables = Readonly<Record<string, string | undefined>>

export type EnvOption = Variables | ((scope: HttpScope) => Variables)

/** What the gateway knows of a request beyond its scope. */
export interface Placement {
  script: Script
  /** SCRIPT_FILENAME, DOCUMENT_ROOT and whatever else the adapter sets. */
  own: Variables
  /** The size of a body that came without one. */
  measured: number | undefined
}

/** Checks the `env` option, and gives what builds a request's CGI variables, as byte strings. */
export function variableBuilder(
  env: EnvOption = {},
): (scope: HttpScope, placement: Placement) => Record<string, string> {
  const source = typeof env === 'function' ? env : checked(env)
  return (scope, { script, own, measured }) => {
    const variables: Record<string, string> = buildEnviron(scope)
    variables.SCRIPT_NAME += encodeEnviron(script.name)
    variables.PATH_INFO = percentDecode(script.rest)
    if (script.query !== undefined) variables.QUERY_STRING = script.query
    variables.REMOTE_ADDR ??= ''
    // php-cgi refuses to run without it.
    variables.REDIRECT_STATUS = '200'
    if (measured !== undefined) {
      variables.CONTENT_LENGTH = String(measured)
      delete variables.HTTP_TRANSFER_ENCODING
    }
    assign(variables, own)
    assign(variables, typeof source === 'function' ? checked(source(scope)) : source)
    return variables
  }
}

function assign(variables: Record<string, string>, given: Variables): void {
  for (const name of Object.keys(given)) {
    const value = given[name]
    if (value === undefined) delete variables[name]
    else variables[name] = encodeEnviron(value)
  }
}

function checked(env: Variables): Variables {
  if (typeof env !== 'object' || env === null || Array.isArray(env) || env instanceof Promise) {
    throw invalidOption('env', 'an object of strings, or a function that returns one', env)
  }
  for (const [name, value] of Object.entries(env)) {
    if (!/^[!-<>-~]+$/.test(name)) throw invalidOption('A name in env', 'ASCII without spaces or "="', name)
    if (value !== undefined && (typeof value !== 'string' || value.includes('\0'))) {
      throw invalidOption(`env.${name}`, 'a string without NUL', value)
    }
  }
  return { ...env }
}
