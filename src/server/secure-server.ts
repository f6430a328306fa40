import { createPrivateKey, X509Certificate } from 'node:crypto'
import { createServer, type Server, type ServerOptions } from 'node:https'
import { AsgiError, codeOf, invalidOption } from '../protocol/errors.js'
import { describe } from '../protocol/lifespan.js'

const unusable = (why: string, cause?: unknown): AsgiError =>
  new AsgiError('ERR_ASGI_TLS', why, cause ? { cause } : undefined)

/** An HTTPS server, or an error that says what is wrong with the certificate or the key. */
export function createSecureServer(options: ServerOptions): Server {
  const { cert, key, pfx, SNICallback } = options
  if (!pfx && !SNICallback && !(cert && key)) {
    throw invalidOption('tls', 'an object with both cert and key', cert ? 'no key' : 'no cert')
  }
  if (cert && key && !Array.isArray(cert) && !Array.isArray(key)) checkPair(cert, key, options.passphrase)
  try {
    return createServer(options)
  } catch (error) {
    throw unusable(`TLS cannot be set up with these options: ${describe(error)}`, error)
  }
}

// OpenSSL accepts a key of another algorithm than the certificate's, and then fails every handshake.
function checkPair(cert: string | Buffer, key: string | Buffer, passphrase: string | undefined): void {
  const expect = (what: string, pem: string | Buffer, marker: string): void => {
    if (!pem.includes(marker)) {
      throw unusable(
        `The TLS ${what} must be PEM text, but has no "${marker}" line. ` +
          'Check that the certificate and the key are not swapped, and are not in DER or PFX form.',
      )
    }
  }
  expect('certificate', cert, 'CERTIFICATE-----')
  expect('key', key, 'PRIVATE KEY-----')
  if (passphrase === undefined && /BEGIN ENCRYPTED|4,ENCRYPTED/.test(String(key))) {
    throw unusable('The TLS key is encrypted. Decrypt it: openssl pkey -in key.pem -out plain-key.pem')
  }
  const parse = <T>(what: string, read: () => T): T => {
    try {
      return read()
    } catch (error) {
      throw unusable(`The TLS ${what} cannot be read (${codeOf(error)}). Check that it is whole.`, error)
    }
  }
  const certificate = parse('certificate', () => new X509Certificate(cert))
  if (!certificate.checkPrivateKey(parse('key', () => createPrivateKey({ key, passphrase })))) {
    throw unusable(
      'The TLS key does not match the certificate. Use the key that the certificate was issued for, ' +
        "and put the server's own certificate first in a chain.",
    )
  }
}
