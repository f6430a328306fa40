/** What the command takes over from a program's own server, where no flag or variable says otherwise. */
import type { Server } from 'node:http'
import type { TlsOptions } from 'node:tls'
import type { ListenRequest } from '../../adapters/entry/listen-request.js'
import { sniCallbackOf } from '../../adapters/node/internals.js'
import { EVERY_ADDRESS } from '../../server/bind.js'
import type { AddressOptions, ServeOptions } from '../../server/options.js'
import type { Settings } from '../flags.js'

// A `tls.Server` keeps each of these under the name of its option.
const TLS_OPTIONS = [
  'ca',
  'cert',
  'ciphers',
  'crl',
  'dhparam',
  'ecdhCurve',
  'honorCipherOrder',
  'key',
  'maxVersion',
  'minVersion',
  'passphrase',
  'pfx',
  'rejectUnauthorized',
  'requestCert',
  'secureOptions',
  'secureProtocol',
  'sigalgs',
] as const

// Node's defaults, which say nothing of what the program wants. That of `keepAliveTimeout` has changed over time.
const UNSET: Record<string, unknown[]> = { keepAliveTimeout: [5000, 65_000], headersTimeout: [60_000] }

export function addressOf(request: ListenRequest, { given, port: ours }: Settings): AddressOptions {
  if (given.includes('uds') || given.includes('fd')) return {}
  const hasHost = given.includes('host')
  const hasPort = given.includes('port')
  if (request.path !== undefined || request.fd !== undefined) {
    if (hasHost || hasPort) return {}
    const mode = given.includes('udsMode') ? {} : { udsMode: 0o777 & ~process.umask() }
    return { uds: request.path, fd: request.fd, ...mode }
  }
  const port = hasPort ? ours : (request.port ?? ours)
  // The program's host goes with its port, which `PORT` may have given to both of us.
  const keepsHost = !hasHost && (!hasPort || port === request.port)
  return keepsHost ? { port, host: request.host ?? EVERY_ADDRESS } : { port }
}

export function optionsOf(server: Server, { given }: Settings): ServeOptions {
  const fields = server as object as Record<string, unknown>
  const own: Record<string, unknown> = {
    maxHeaderBytes: fields.maxHeaderSize,
    keepAliveTimeout: fields.keepAliveTimeout,
    headersTimeout: fields.headersTimeout,
    http2: 'updateSettings' in server || undefined,
  }
  const options: ServeOptions = Object.fromEntries(
    Object.entries(own).filter(
      ([name, value]) => value !== undefined && !given.includes(name) && !UNSET[name]?.includes(value),
    ),
  )
  if (!('setSecureContext' in server)) return options
  const entries = [...TLS_OPTIONS.map((name) => [name, fields[name]]), ['SNICallback', sniCallbackOf(server)]]
  const tls: TlsOptions = Object.fromEntries(entries.filter(([, value]) => value !== undefined))
  return { ...options, tls }
}
