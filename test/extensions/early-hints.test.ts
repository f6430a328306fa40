import { fromNode, toFetch, validate } from 'asgi-bridge'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { httpApp, last, piece, reply, signal, start } from '../support/apps.js'
import { rawConnection } from '../support/clients.js'
import { served } from '../support/servers.js'
import { HOSTS, looksWhole, script } from './hosts.js'

const LINKS = ['</a.css>; rel=preload; as=style', '</b,c.js>; rel=modulepreload']
const hint = (links) => ({ type: 'http.response.early_hint', links })
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'

function native(gate) {
  return httpApp(async (_scope, _receive, send) => {
    await send(hint(LINKS))
    await gate
    await reply(send, 'page')
  })
}

function wrapped(gate) {
  const app = express().use(async (_req, res) => {
    res.writeEarlyHints({ link: LINKS })
    await gate
    res.send('page')
  })
  return validate(fromNode(app))
}

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  test('several hints come before the response, with links that Node itself would refuse', async () => {
    const odd = '</f.woff2>; rel="preload prefetch"; crossorigin'
    const { get } = await host(validate(script(hint(LINKS), hint([]), hint([odd]), start(), last('page'))))
    expect(await get()).toMatchObject({ status: 200, links: [...LINKS, odd] })
  })

  test("a wrapped app's writeEarlyHints becomes a hint", async () => {
    expect(await (await host(wrapped())).get()).toMatchObject({ bytes: Buffer.from('page'), links: LINKS })
  })

  test('a hint after the start is sent while there is time, and ignored once the body has begun', async () => {
    const { get, errors } = await host(
      validate(script(start(), hint(LINKS), piece('pa'), hint(['</late>']), last('ge'))),
    )
    expect([await get(), errors]).toMatchObject([{ bytes: Buffer.from('page'), links: LINKS }, []])
  })

  test.each([
    ['with a line break', [hint(['</a>\r\nx: 1'])], 'ERR_ASGI_INVALID_HEADER'],
    ['whose links are no list', [hint('</a>')], 'ERR_ASGI_INVALID_MESSAGE'],
  ])('a hint %s rejects send', async (_what, messages, code) => {
    const app = script(...messages)
    expect([await looksWhole((await host(app)).get()), app.refusals]).toEqual([false, [code]])
  })
})

describe.each([
  ['a native app', native],
  ['wrapped Express', wrapped],
])('from %s', (_name, app) => {
  test('the hint arrives while the app is still at work', async () => {
    const gate = signal()
    const connection = await rawConnection((await served(app(gate))).port, GET)
    expect(await connection.until(/\r\n\r\n/)).toMatch(/^HTTP\/1\.1 103 Early Hints\r\nLink: <\/a\.css>/)
    gate.resolve()
    await connection.until(/200 OK.*page/s)
  })

  test('an HTTP/1.0 client gets no hint', async () => {
    const { closed } = await rawConnection((await served(app())).port, 'GET / HTTP/1.0\r\nHost: a\r\n\r\n')
    expect(await closed).toMatch(/^HTTP\/1\.1 200 OK.*page$/s)
  })

  test("a pipelined request's hint never lands inside a response", async () => {
    const connection = await rawConnection((await served(app())).port, GET + GET)
    const text = await connection.until(/page.*page/s)
    expect(text.match(/(?<=HTTP\/1\.1 )\d+|page/g).join(' ')).toMatch(/^103 200 page (103 )?200 page$/)
  })
})

test('on a host without hints a native app is told so, and a wrapped app carries on', async () => {
  const app = script(hint(LINKS))
  const call = (target) => toFetch(target, { onError() {} })(new Request('http://localhost/'))
  expect([(await call(app)).status, app.refusals]).toEqual([500, ['ERR_ASGI_UNSUPPORTED']])
  expect(await (await call(wrapped())).text()).toBe('page')
})
