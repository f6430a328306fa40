import { Buffer } from 'node:buffer'
import { once } from 'node:events'
import { chmod, lstat, unlink } from 'node:fs/promises'
import { type AddressInfo, connect, type ListenOptions, type Server } from 'node:net'
import { resolve } from 'node:path'
import { promisify } from 'node:util'
import { AsgiError, codeOf, invalidOption, show } from '../protocol/errors.js'
import { describe } from '../protocol/lifespan.js'
import { ADDRESS_DEFAULTS, type AddressOptions } from './options.js'

/** Where a server listens. */
export interface Binding {
  url: string
  /** 0 on a unix socket. */
  port: number
  /** What `server.address()` should give. */
  address: AddressInfo | string
}

/** As `host`: what Node listens on when it is given none, which is IPv6 and IPv4 if it can. */
export const EVERY_ADDRESS = '*'

const UNWRITABLE = 'its folder must exist, and this user must be able to write there.'
const NO_SUCH_HOST = 'the host is no address of this machine. Use 127.0.0.1, or 0.0.0.0 for all addresses.'
const PORT_ADVICE: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use. Stop the program that holds it, or choose another port.',
  EACCES: 'permission is denied. A port below 1024 needs privileges, so choose a higher one.',
  EADDRNOTAVAIL: NO_SUCH_HOST,
  ENOTFOUND: NO_SUCH_HOST,
  EAI_AGAIN: NO_SUCH_HOST,
}

/** Refuses an address that cannot work, before anything has started. */
export function checkAddress({ host, port, uds, udsMode, fd }: AddressOptions): void {
  const check = (name: string, value: unknown, max: number, expected: string): void => {
    // A port often comes from the environment, as text.
    if (value !== undefined && !(/^\d+$/.test(String(value)) && Number(value) <= max))
      throw invalidOption(name, expected, value)
  }
  check('port', port, 65535, 'a whole number from 0 to 65535')
  check('fd', fd, 2 ** 31 - 1, 'the number of a file descriptor')
  if (udsMode !== undefined && !(Number.isInteger(udsMode) && udsMode >= 0 && udsMode <= 0o777))
    throw invalidOption('udsMode', 'a mode such as 0o660', udsMode)
  if (host !== undefined && (typeof host !== 'string' || !host))
    throw invalidOption('host', 'an address or a name', host)
  if (host !== undefined && /^\w+:\/\/|^(?:[^:]*|\[.*\]):\d+$/.test(host))
    throw invalidOption('host', 'an address or a name alone, with its port in the port option', host)
  if (uds === undefined) return
  if (fd !== undefined) throw invalidOption('fd', 'left out when uds is given', fd)
  // The size of `sun_path`, less its NUL. Node would cut a longer path short.
  const longest = process.platform === 'linux' ? 107 : 103
  if (typeof uds !== 'string' || !uds || Buffer.byteLength(socketPath(uds)) > longest)
    throw invalidOption('uds', `a path of at most ${longest} bytes`, uds)
}

/** Makes a server listen on a port, a unix socket or an inherited socket. */
export async function bind(server: Server, options: AddressOptions, secure: boolean): Promise<Binding> {
  const { uds, fd, port = ADDRESS_DEFAULTS.port } = options
  const host = (options.host ?? ADDRESS_DEFAULTS.host).replace(/^\[(.*)\]$/, '$1')
  if (uds !== undefined) await bindSocketFile(server, socketPath(uds), options)
  else if (fd !== undefined) {
    await listen(server, { fd: Number(fd) }).catch((error) => {
      throw cannotListen(`fd ${fd}`, 'it is no bound socket. The parent process must pass one in.', error)
    })
  } else {
    await listen(server, { host: host === EVERY_ADDRESS ? undefined : host, port: Number(port) }).catch(
      (error) => {
        throw cannotListen(authority(host, port), PORT_ADVICE[codeOf(error) ?? ''] ?? describe(error), error)
      },
    )
  }
  // Node does not know the path of an inherited unix socket.
  const address = uds === undefined ? (server.address() ?? `fd:${fd}`) : resolve(uds)
  if (typeof address === 'string') return { url: `unix:${address}`, port: 0, address }
  const where = authority(
    fd !== undefined ? address.address : host === EVERY_ADDRESS ? '127.0.0.1' : host,
    address.port,
  )
  return { url: `${secure ? 'https' : 'http'}://${where}`, port: address.port, address }
}

async function bindSocketFile(server: Server, path: string, options: AddressOptions): Promise<void> {
  const refuse = (why: string, cause: unknown): never => {
    throw cannotListen(show(path), why, cause)
  }
  try {
    await listen(server, { path })
  } catch (error) {
    if (codeOf(error) !== 'EADDRINUSE') refuse(UNWRITABLE, error)
    if (!(await lstat(path)).isSocket())
      refuse('a file that is no socket is there. Move it, or choose another path.', error)
    if (!(await isStale(path)))
      refuse('the socket is in use. Stop its server, or choose another path.', error)
    await unlink(path)
      .then(() => listen(server, { path }))
      .catch((cause) => refuse(UNWRITABLE, cause))
  }
  try {
    if (options.udsGroup !== undefined) {
      // Node has no way to look a group up by its name.
      const { execFile } = await import('node:child_process')
      await promisify(execFile)('chgrp', ['--', String(options.udsGroup), path])
    }
    if (process.platform !== 'win32') await chmod(path, options.udsMode ?? ADDRESS_DEFAULTS.udsMode)
  } catch (error) {
    server.close()
    refuse('its group or mode cannot be set. The group must exist, and this user must belong to it.', error)
  }
}

/** Whether the server that made a socket file has gone. */
function isStale(path: string): Promise<boolean> {
  return new Promise((answer) => {
    const probe = connect({ path }, () => {
      probe.destroy()
      answer(false)
    }).on('error', (error) => answer(codeOf(error) === 'ECONNREFUSED'))
  })
}

async function listen(server: Server, options: ListenOptions | { fd: number }): Promise<void> {
  await once(server.listen(options), 'listening')
}

/** Node takes a path of digits alone for a port. */
function socketPath(uds: string): string {
  return Number.isNaN(Number(uds)) ? uds : `./${uds}`
}

function authority(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`
}

function cannotListen(where: string, why: string, cause: unknown): AsgiError {
  return new AsgiError('ERR_ASGI_LISTEN', `Cannot listen on ${where}: ${why}`, { cause })
}
