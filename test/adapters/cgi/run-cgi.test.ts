import { expect, test } from 'vitest'
import { runProgram } from '../../support/processes.js'

/** Runs `app`, given as source, as a CGI program. Its stdin stays open. */
function cgiProgram(app, env = {}, options = {}, parent = []) {
  const source = `
    import { runCgi, withLifespan } from 'asgi-bridge'
    import { httpApp, piece, readBody, reply, replyJson, start, untilDisconnect } from './test/support/apps.ts'
    await runCgi(${app}, ${JSON.stringify(options)})`
  const [command, ...args] = [
    ...parent,
    process.execPath,
    '--import',
    'tsx',
    '--input-type=module',
    '-e',
    source,
  ]
  return runProgram(command, args, { env: { REQUEST_METHOD: 'GET', ...env } })
}

const http = (body) => `httpApp(async (scope, receive, send) => { ${body} })`
const ECHO = http('await reply(send, (await readBody(receive)) ?? process.exit(7))')
const POST = { REQUEST_METHOD: 'POST' }

async function outcome(program) {
  return [await program.exited, program.output]
}

test('the response is a CGI head that always has Status, and the body', async () => {
  const headers =
    "[['location', '/a'], ['set-cookie', 'a=1'], ['set-cookie', 'b=2'], ['connection', 'close'], ['status', 'x']]"
  expect(await outcome(cgiProgram(http(`await reply(send, 'é', 201, ${headers})`)))).toEqual([
    0,
    'Status: 201 Created\r\nlocation: /a\r\nset-cookie: a=1\r\nset-cookie: b=2\r\n\r\né',
  ])
})

test('the scope comes from the environment, below rootPath', async () => {
  const env = { SCRIPT_NAME: '/é.cgi', PATH_INFO: '/café', QUERY_STRING: 'a=%20', HTTPS: 'on', HTTP_X_A: 'é' }
  const [, output] = await outcome(
    cgiProgram(http('await replyJson(send, scope)'), env, { rootPath: '/site' }),
  )
  expect(JSON.parse(output.split('\r\n\r\n')[1])).toMatchObject({
    scheme: 'https',
    root_path: '/site/é.cgi',
    path: '/site/é.cgi/café',
    raw_path: '/site/%C3%A9.cgi/caf%C3%A9',
    query_string: 'a=%20',
    headers: expect.arrayContaining([['x-a', '\xc3\xa9']]),
  })
})

test('the body ends at CONTENT_LENGTH, though stdin has more and stays open', async () => {
  const program = cgiProgram(ECHO, { ...POST, CONTENT_LENGTH: '3' })
  program.child.stdin.write('abcdef')
  expect(await outcome(program)).toEqual([0, 'Status: 200 OK\r\n\r\nabc'])
})

test('a chunked body with no length ends with stdin', async () => {
  const program = cgiProgram(ECHO, { ...POST, HTTP_TRANSFER_ENCODING: 'chunked' })
  program.child.stdin.end('abcdef')
  expect(await outcome(program)).toEqual([0, 'Status: 200 OK\r\n\r\nabcdef'])
})

test('a body short of CONTENT_LENGTH is a disconnect', async () => {
  const program = cgiProgram(ECHO, { ...POST, CONTENT_LENGTH: '9' })
  program.child.stdin.end('abc')
  expect(await outcome(program)).toEqual([7, ''])
})

test('a CONTENT_LENGTH that is no number is a 400', async () => {
  expect((await outcome(cgiProgram(ECHO, { ...POST, CONTENT_LENGTH: '-1' })))[1]).toMatch(/^Status: 400/)
})

test('lifespan runs around the request, even one that SIGTERM ends', async () => {
  const app = http('await send(start()); await send(piece(scope.state.word)); await untilDisconnect(receive)')
  const hooks = "async (state) => { state.word = 'started'; return () => console.error('stopped') }"
  const program = cgiProgram(`withLifespan(${app}, ${hooks})`)
  await program.until(/started/)
  program.child.kill('SIGTERM')
  expect(await outcome(program)).toEqual([0, 'Status: 200 OK\r\n\r\nstartedstopped\n'])
})

test('the death of the web server is a disconnect', async () => {
  const app = http("await send(start()); await untilDisconnect(receive); console.error('left')")
  const server = cgiProgram(app, {}, {}, ['/bin/sh', '-c', '"$@" & wait', 'sh'])
  await server.until(/200 OK/)
  server.child.kill('SIGKILL')
  expect(await outcome(server)).toEqual(['SIGKILL', 'Status: 200 OK\r\n\r\nleft\n'])
})

test('a closed stdout ends an endless response quietly', async () => {
  const program = cgiProgram(http("await send(start()); for (;;) await send(piece('x'.repeat(1000)))"))
  await program.until(/x/)
  program.child.stdout.destroy()
  expect(await outcome(program)).toEqual([0, expect.stringMatching(/^Status: 200 OK\r\n\r\nx+$/)])
})

test('a response that the app does not await is written whole', async () => {
  const app = http("send(start()); send({ type: 'http.response.body', body: 'x'.repeat(3e6) })")
  const [code, output] = await outcome(cgiProgram(app, {}, { shutdownTimeout: 0 }))
  expect([code, output.split('\r\n\r\n')[1].length]).toEqual([0, 3e6])
})

test("an app's timers do not keep the program alive", async () => {
  const program = cgiProgram(http("setInterval(() => {}, 1000); await reply(send, 'ok')"))
  expect(await outcome(program)).toEqual([0, 'Status: 200 OK\r\n\r\nok'])
})

test('an error after the head is logged, and ends the program by a signal', async () => {
  const program = cgiProgram(http("await send(start()); throw new Error('broken')"))
  expect(await outcome(program)).toEqual(['SIGKILL', expect.stringContaining('Error: broken')])
})

test('outside a web server, the error says how to try it', async () => {
  const program = cgiProgram(ECHO, { REQUEST_METHOD: undefined })
  expect(await outcome(program)).toEqual([1, expect.stringMatching(/REQUEST_METHOD=GET.*ERR_ASGI_NOT_CGI/s)])
})
