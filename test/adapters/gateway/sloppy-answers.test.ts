import { once } from 'node:events'
import { Agent } from 'node:http'
import { connect } from 'node:http2'
import { createServer } from 'node:net'
import { fromFastCgi } from 'asgi-bridge'
import { describe, expect, onTestFinished, test } from 'vitest'
import { served } from '../../support/servers.js'
import { capturedWarnings } from '../../support/warnings.js'
import { loggedError, shellScript, site } from '../cgi/scripts.js'
import { end, responder, stdout } from '../fastcgi/responder.js'

const fastCgi = async (answer) =>
  site(fromFastCgi({ address: (await responder(answer)).address, script: '/a.php' }))

/** Each serves a script that prints these pieces. */
const PRINTING = {
  fromCgi: (...pieces) => shellScript(pieces.map((piece) => `printf '%s' '${piece}'`).join('; sleep 0.05; ')),
  fromFastCgi: (...pieces) =>
    fastCgi(({ socket }) => socket.write(Buffer.concat([...pieces.map((piece) => stdout(piece)), end()]))),
}

describe.each(Object.keys(PRINTING))('through %s', (name) => {
  const HEAD = 'Status: 200\nContent-Length: 600\n\n'
  const BODY = 'x'.repeat(600)

  test.each([
    ['with the head', [`${HEAD}${BODY}\n`]],
    ['with the end of the body', [`${HEAD}x`, `${BODY.slice(1)}\n`]],
    ['later', [HEAD + BODY, '\n']],
  ])(
    'a byte too many that comes %s is dropped and logged, and the connection lives on',
    async (_, pieces) => {
      const server = await PRINTING[name](...pieces)
      const agent = new Agent({ keepAlive: true })
      onTestFinished(() => agent.destroy())
      expect((await server.get('/', { agent })).text).toBe(BODY)
      expect(await loggedError(server)).toMatchObject({
        code: 'ERR_ASGI_CONTENT_LENGTH',
        message: expect.stringContaining('Content-Length is 600'),
      })
      const [[socket]] = Object.values(agent.freeSockets)
      expect([(await server.get('/', { agent })).text, socket.destroyed]).toEqual([BODY, false])
    },
  )

  test.each([
    ['\r\n', { status: 200 }, /none of Content-Type, Location and Status/],
    ['Status: 404\nStatus: 200\n\n', { status: 404 }, /"404" and "200", and the first counts/],
    ['Location: //a/\nLocation: //b/\n\n', { headers: { location: '//a/' } }, /the first counts/],
    ['Content-Type: a/b\nContent-Type: c/d\n\n', { headers: { 'content-type': 'c/d' } }, /the last counts/],
    ['Status: 201Made\n\n', { status: 201 }, /taken as 201/],
    ['Status: 201\nnocache\n\n', { status: 201 }, /"nocache" is no header/],
    ['Status: 201\nX-(A): 1\n\n', { status: 201 }, /is no header/],
    ['Status: 201\nHTTP/1.1 200 OK\n\n', { status: 201 }, /is no header/],
    [
      'Status: 201\nX-A: a\x1bb\n\n',
      { headers: { 'x-a': 'a b' } },
      /"X-A: a\\u001bb" holds a control character/,
    ],
    ['Status: 201\r\r\nX-A:\r\r\n\r\r\n', { status: 201, headers: { 'x-a': '' } }, /more than one CR/],
    ['\ufeffStatus: 201\n\n', { status: 201 }, /byte-order mark/],
    ['\ufeff\r\nStatus: 201\n\n', { status: 201 }, /byte-order mark/],
  ])('the head %j is taken, and the log says what was wrong', async (head, expected, message) => {
    const warnings = capturedWarnings()
    const { get, errors } = await PRINTING[name](`${head}body`)
    expect(await get()).toMatchObject({ ...expected, text: 'body' })
    expect([warnings, errors]).toEqual([[expect.stringMatching(message)], []])
  })

  test.each([204, 205, 304])('the body of a %i is dropped, and the log says so', async (status) => {
    const warnings = capturedWarnings()
    const { get, errors } = await PRINTING[name](`Status: ${status}\n\nbody`)
    expect(await get()).toMatchObject({ status, text: '' })
    await expect.poll(() => warnings).toEqual([expect.stringContaining(`A ${status} has no body`)])
    expect(errors).toEqual([])
  })
})

test('a CGI head with none of its three fields is a 200, with a line in the log', async () => {
  const warnings = capturedWarnings()
  expect(await (await PRINTING.fromCgi('X-A: 1\n\n')).get()).toMatchObject({
    status: 200,
    headers: { 'x-a': '1' },
  })
  expect(warnings).toEqual([expect.stringMatching(/run\.cgi": .*none of Content-Type/)])
})

test.each(['closes', 'works on'])(
  'a FastCGI response is complete at the end of stdout, if the server then %s',
  async (then) => {
    const records = Buffer.concat([stdout('Status: 200\n\nbody'), stdout('')])
    const { get, errors } = await fastCgi(({ socket }) =>
      then === 'closes' ? socket.end(records) : socket.write(records),
    )
    expect([(await get()).text, errors]).toEqual(['body', []])
  },
)

test('a FastCGI server that refuses an upload and closes without reading it has its answer passed on', async () => {
  const answer = Buffer.concat([stdout('Status: 413\n\ntoo large'), end()])
  const server = createServer((socket) =>
    socket.once('data', () => socket.write(answer, () => socket.destroy())),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close())
  const { url } = await site(fromFastCgi({ address: `127.0.0.1:${server.address().port}`, script: '/a.php' }))
  for (let round = 0; round < 10; round++) {
    const response = await fetch(url, { method: 'PUT', body: Buffer.alloc(2_000_000) })
    expect([response.status, await response.text()]).toEqual([413, 'too large'])
  }
})

test('a status that HTTP/2 cannot carry is a 502', async () => {
  const { address } = await responder(({ socket }) =>
    socket.write(Buffer.concat([stdout('Status: 700\n\n'), end()])),
  )
  const server = await served(fromFastCgi({ address, script: '/a.php' }), { http2: true })
  const session = connect(server.url)
  onTestFinished(() => session.destroy())
  const [headers] = await once(session.request().end(), 'response')
  expect([headers[':status'], (await loggedError(server)).code]).toEqual([502, 'ERR_ASGI_CGI_HEAD'])
})
