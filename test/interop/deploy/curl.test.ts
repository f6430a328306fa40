import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { tls } from '../../server/tls.js'
import { httpApp, last, readBody, start } from '../../support/apps.js'
import { served } from '../../support/servers.js'

const app = httpApp(async (_scope, receive, send) => {
  const body = await readBody(receive)
  await send({ type: 'http.response.early_hint', links: ['</a.css>; rel=preload; as=style'] })
  const cookies = ['a=1', 'b=2'].map((cookie) => ['set-cookie', cookie])
  await send({ ...start(200, cookies), trailers: true })
  await send(last(body))
  await send({ type: 'http.response.trailers', headers: [['x-sum', '42']] })
})

test.each([
  ['HTTP/2 over TLS', { tls, http2: true }, '--http2', '2'],
  ['HTTP/2 by prior knowledge', { http2: true }, '--http2-prior-knowledge', '2'],
  ['HTTP/1.1, when its offer of h2c is declined', {}, '--http2', '1.1'],
])(
  'curl sees an early hint, two cookies, the body and a trailer in %s',
  async (_name, options, flag, version) => {
    const { url } = await served(app, options)
    const args = ['-sSik', '--noproxy', '*', flag, '-H', 'TE: trailers', '--data', 'posted', url]
    const { stdout } = await promisify(execFile)('curl', args)
    const parts = [
      `^HTTP/${version} 103`,
      'link: </a.css>',
      `HTTP/${version} 200`,
      'set-cookie: a=1\r\nset-cookie: b=2',
      'posted',
      'x-sum: 42',
    ]
    expect(stdout).toMatch(new RegExp(parts.join('.*'), 'is'))
  },
)
