import { execFileSync } from 'node:child_process'
import { generateKeyPairSync } from 'node:crypto'
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { serve, withLifespan } from 'asgi-bridge'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { httpApp, readBody, reply, replyJson } from '../support/apps.js'
import { rawConnection, request } from '../support/clients.js'
import { runProgram, temporaryFolder } from '../support/processes.js'
import { served } from '../support/servers.js'
import { httpsGet, tls } from './tls.js'

const mirror = httpApp(({ scheme, client, server, path }, _receive, send) =>
  replyJson(send, { scheme, client, server, path }),
)
const echo = httpApp(async (_scope, receive, send) => reply(send, await readBody(receive)))
const socketFile = () => join(temporaryFolder(), 'app.sock')

describe('listening', () => {
  test('a port in use is named, and the app that had started is shut down', async () => {
    const { port } = await served(mirror)
    const events = []
    const app = withLifespan(mirror, async () => () => void events.push('shutdown'))
    await expect(serve(app, { port })).rejects.toMatchObject({
      code: 'ERR_ASGI_LISTEN',
      message: expect.stringContaining(`127.0.0.1:${port}: the port is in use`),
      cause: { code: 'EADDRINUSE' },
    })
    expect(events).toEqual(['shutdown'])
  })

  test.each([
    { port: 65536 },
    { port: 'eighty' },
    { host: '' },
    { host: '127.0.0.1:8000' },
    { host: 'http://localhost' },
    { uds: 'x'.repeat(200) },
    { uds: 'a.sock', fd: 3 },
    { uds: 'a.sock', udsMode: 660 },
    { maxBodyBytes: -1 },
    { headersTimeout: '5' },
    { tls: { cert: tls.cert } },
    { trustedProxyCount: 1 },
  ])('an option that cannot work is refused: %j', async (options) => {
    await expect(serve(mirror, { port: 0, ...options })).rejects.toMatchObject({
      code: 'ERR_ASGI_INVALID_OPTION',
    })
  })

  test('an Express app is refused with what to write, whatever middleware is on', async () => {
    await expect(serve(express(), { port: 0, maxBodyBytes: 1 })).rejects.toThrow('Write fromNode(app)')
  })

  test('a descriptor that is no socket is refused', async () => {
    await expect(serve(mirror, { fd: 999_999 })).rejects.toMatchObject({ code: 'ERR_ASGI_LISTEN' })
  })

  test('importing the package loads neither HTTP/2, HTTPS, the cluster nor the command line', () => {
    const script = `
      import { createRequire } from 'node:module'
      // From version 22, this import loads HTTP/2 by itself.
      await import('node:http')
      const before = new Set(process.moduleLoadList)
      await import('./src/index.ts')
      const loaded = [...process.moduleLoadList.filter((name) => !before.has(name)), ...Object.keys(createRequire(import.meta.url).cache)]
      console.log(JSON.stringify(loaded.filter((name) => /^NativeModule (http2|https|cluster)$|commander/.test(name))))`
    const output = execFileSync(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script])
    expect(JSON.parse(String(output))).toEqual([])
  })
})

describe('unix sockets', () => {
  test('the scope has the path and no client, and the file goes with the server', async () => {
    const uds = socketFile()
    const server = await served(mirror, { uds })
    expect(server.url).toBe(`unix:${uds}`)
    const { text } = await request('http://localhost/', { socketPath: uds })
    expect(JSON.parse(text)).toMatchObject({ client: null, server: [uds, null] })
    await server.close()
    expect(existsSync(uds)).toBe(false)
  })

  test('a proxy that runs as another user may connect, unless the mode and group say otherwise', async () => {
    const [open, closed] = [socketFile(), socketFile()]
    await served(mirror, { uds: open })
    await served(mirror, { uds: closed, udsMode: 0o660, udsGroup: process.getgid() })
    expect([open, closed].map((path) => statSync(path).mode & 0o777)).toEqual([0o666, 0o660])
  })

  test('an unknown group is refused, and leaves no socket', async () => {
    const uds = socketFile()
    await expect(serve(mirror, { uds, udsGroup: 'no-such-group' })).rejects.toThrow('The group must exist')
    expect(existsSync(uds)).toBe(false)
  })

  test('a stale socket file is replaced', async () => {
    const uds = socketFile()
    const dead = runProgram(process.execPath, ['-e', 'net.createServer().listen(process.argv[1])', uds])
    await dead.listening(uds)
    await dead.stop()
    expect(existsSync(uds)).toBe(true)
    await served(mirror, { uds })
    expect((await request('http://localhost/', { socketPath: uds })).status).toBe(200)
  })

  test('a live socket and a regular file are left alone', async () => {
    const [live, file] = [socketFile(), socketFile()]
    await served(mirror, { uds: live })
    writeFileSync(file, 'precious')
    await expect(serve(mirror, { uds: live })).rejects.toThrow('the socket is in use')
    await expect(serve(mirror, { uds: file })).rejects.toThrow('no socket')
    expect((await request('http://localhost/', { socketPath: live })).status).toBe(200)
    expect(readFileSync(file, 'utf8')).toBe('precious')
  })

  test('a missing folder is named as the cause', async () => {
    await expect(serve(mirror, { uds: join(socketFile(), 'a.sock') })).rejects.toThrow(
      'its folder must exist',
    )
  })

  test('the peer of a unix socket can be trusted alone', async () => {
    const uds = socketFile()
    const headers = { 'x-forwarded-for': '203.0.113.7' }
    await served(mirror, { uds, trustedProxies: ['unix'] })
    const { url } = await served(mirror, { trustedProxies: ['unix'] })
    const clientOf = async (...args) => JSON.parse((await request(...args)).text).client[0]
    expect(await clientOf('http://localhost/', { socketPath: uds, headers })).toBe('203.0.113.7')
    expect(await clientOf(url, { headers })).toBe('127.0.0.1')
  })
})

describe('TLS', () => {
  test('the scheme is https', async () => {
    const { url } = await served(mirror, { tls })
    expect(url).toMatch(/^https:/)
    expect(JSON.parse((await httpsGet(url)).text).scheme).toBe('https')
  })

  test('plain HTTP on the port harms only its own connection', async () => {
    const { url, port, errors } = await served(mirror, { tls })
    await (await rawConnection(port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')).closed
    expect([(await httpsGet(url)).status, errors]).toEqual([200, []])
  })

  const keyOf = (type, options, encoding) =>
    generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem', ...encoding })
  test.each([
    ['another key', { key: keyOf('ec', { namedCurve: 'P-256' }) }, 'does not match'],
    ['a key of another algorithm', { key: keyOf('ed25519') }, 'does not match'],
    [
      'an encrypted key',
      { key: keyOf('ed25519', {}, { cipher: 'aes-128-cbc', passphrase: 'x' }) },
      'encrypted',
    ],
    ['swapped files', { cert: tls.key, key: tls.cert }, 'swapped'],
    ['a certificate cut short', { cert: tls.cert.slice(0, 200) }, 'is whole'],
  ])('%s is refused at start-up', async (_name, change, message) => {
    await expect(serve(mirror, { port: 0, tls: { ...tls, ...change } })).rejects.toMatchObject({
      code: 'ERR_ASGI_TLS',
      message: expect.stringContaining(message),
    })
  })
})

describe.each([{}, { http2: true }])('bad requests with %j', (options) => {
  test.each([
    'GET / HTTP/1.1\r\nHost: a/b',
    'GET / HTTP/1.1\r\nHost: ',
    'GET / HTTP/1.1\r\nHost: a:99999',
    'GET / HTTP/1.1\r\nHost: a\r\nHost: b',
    'GET / HTTP/1.1',
    'GET nonsense HTTP/1.1\r\nHost: a',
    'GET *x HTTP/1.1\r\nHost: a',
    'GET /a b HTTP/1.1\r\nHost: a',
    'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nTransfer-Encoding: chunked',
  ])('%j is a 400, and the next client is served', async (head) => {
    const { url, port, errors } = await served(mirror, options)
    const connection = await rawConnection(port, `${head}\r\n\r\n`)
    expect(await connection.until('\r\n\r\n')).toMatch(/^HTTP\/1.1 400 /)
    expect([(await request(url)).status, errors]).toEqual([200, []])
  })

  test('an odd but valid target reaches the app as it is', async () => {
    const { url } = await served(mirror, options)
    for (const path of ['//', '//a/../b', '/%zz']) {
      expect(JSON.parse((await request(url, { path })).text).path).toBe(path)
    }
  })

  test('an offer of h2c is served as plain HTTP, body and keep-alive included', async () => {
    const { port } = await served(echo, options)
    const offer =
      'POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA'
    const connection = await rawConnection(port, `${offer}\r\nContent-Length: 5\r\n\r\nfirst`)
    expect(await connection.until(/first$/)).toMatch(/^HTTP\/1.1 200 /)
    connection.write(`${offer}\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nsec\r\n`)
    connection.write('3\r\nond\r\n0\r\n\r\n')
    expect(await connection.until(/second$/)).toMatch(/firstHTTP\/1.1 200 /)
  })

  test('Connection: Upgrade with no offer, as nginx sends it, is an ordinary request', async () => {
    const { url } = await served(echo, options)
    expect(
      (await request(url, { method: 'POST', headers: { connection: 'Upgrade' }, body: 'hi' })).text,
    ).toBe('hi')
  })
})
