import { execFile } from 'node:child_process'
import { createServer } from 'node:http2'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { consumer, fromNode, mount, route, router, toNode } from 'asgi-bridge'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { script } from '../../extensions/hosts.js'
import { folderWith } from '../../files/folder.js'
import { last, piece, start } from '../../support/apps.js'
import { listening, served } from '../../support/servers.js'

const LINK = '</a.css>; rel=preload; as=style'

/** Each head, the body and the trailers, as curl has them. */
async function curl(...args) {
  return (await promisify(execFile)('curl', ['-sS', '--noproxy', '*', '-N', '-D', '-', ...args])).stdout
}

function site() {
  const path = join(folderWith({ digits: '0123456789' }), 'digits')
  const wrapped = express().get('/', (_req, res) => {
    res.writeEarlyHints({ link: LINK })
    res.set('Trailer', 'X-Sum').write('one ')
    res.addTrailers({ 'X-Sum': '7' })
    res.end('two')
  })
  const native = script(
    { type: 'http.response.early_hint', links: [LINK] },
    { ...start(200, [['trailer', 'x-sum']]), trailers: true },
    piece('one '),
    last('two'),
    { type: 'http.response.trailers', headers: [['x-sum', '7']] },
  )
  return router([
    route('/native', native),
    route('/file', script(start(), { type: 'http.response.pathsend', path, offset: 2, count: 3 })),
    mount('/express', fromNode(wrapped)),
  ])
}

describe.each([
  ['--http1.1', served],
  ['--http2-prior-knowledge', (app) => listening(createServer(toNode(app)))],
])('curl %s', (version, host) => {
  test.each(['/native', '/express'])('sees the early hint and the trailers of %s', async (path) => {
    const { url } = await host(site())
    const output = await curl(version, '-H', 'TE: trailers', url + path)
    expect(output).toMatch(
      /^HTTP\/\S+ 103.*\r\nlink: <\/a\.css>; rel=preload; as=style\r\n\r\nHTTP\/\S+ 200/i,
    )
    expect(output).toMatch(/\r\n\r\none twox-sum: 7\r\n$/i)
    expect(await curl(version, url + path)).toMatch(/\r\n\r\none two$/)
  })

  test('gets the slice of a path send, with its length', async () => {
    expect(await curl(version, `${(await host(site())).url}/file`)).toMatch(
      /content-length: 3\r\n.*\r\n234$/s,
    )
  })
})

test('curl sees a denial', async () => {
  const { url } = await served(consumer((socket) => socket.deny(new Response('log in', { status: 401 }))))
  const headers = [
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${'A'.repeat(22)}==`,
  ]
  expect(await curl(...headers.flatMap((header) => ['-H', header]), url)).toMatch(
    /^HTTP\/1\.1 401 .*\r\n\r\nlog in$/s,
  )
})
