import { expect, test } from 'vitest'
import { rawConnection, request } from '../support/clients.js'
import { asgiApp, useCli } from './cli.js'

const project = useCli()
const files = {
  'app.mjs': `export default async (scope, receive, send) => {
    if (scope.type !== 'http') return
    if (scope.path.startsWith('/throw')) throw new Error(scope.path)
    if (scope.path === '/wait') {
      console.log('waiting')
      while ((await receive()).type !== 'http.disconnect');
      return
    }
    await send({ type: 'http.response.start', status: 201, headers: [] })
    await send({ type: 'http.response.body', body: 'ok' })
  }`,
}

test('each request has a line with its client, target and status', async () => {
  const program = await project(files).start(['app.mjs', '--trusted-proxies', 'loopback'])
  await request(`${program.url}/a?b=1`, { headers: { 'x-forwarded-for': '203.0.113.7' } })
  const [line] = await program.until(/.*GET.*\n/)
  expect(line).toMatch(/^\d{4}-\S+Z 203\.0\.113\.7 GET "\/a\?b=1" 201 [\d.]+ms\n$/)
})

test('a request whose client has left is a 499', async () => {
  const program = await project(files).start(['app.mjs'])
  const { socket } = await rawConnection(program.port, 'GET /wait HTTP/1.1\r\nHost: a\r\n\r\n')
  await program.until(/waiting/)
  socket.destroy()
  expect((await program.until(/"\/wait" (\d+) /))[1]).toBe('499')
})

test("a client's text can start no line, end no field and steer no terminal, even inside an error", async () => {
  const program = await project(files).start(['app.mjs'])
  await request(program.url, { path: '/throw%0Aforged%0D%1B[2J%C2%9B"?"200' })
  await program.until(/ 500 /)
  await program.until(/ at /)
  expect(program.output).toContain(String.raw`%C2%9B\"?\"200" 500`)
  expect(program.output).not.toMatch(/^forged|[^\n -~]/m)
})

test('in JSON, every line is one object', async () => {
  const program = await project(files).start(['app.mjs', '--log-format', 'json'])
  await request(`${program.url}/throw%0A`)
  program.child.kill('SIGTERM')
  await program.exited
  const entries = program.output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  for (const entry of [
    { level: 'info', url: program.url, pid: program.child.pid },
    { client: '127.0.0.1', method: 'GET', target: '/throw%0A', status: 500, duration: expect.any(Number) },
    { level: 'error', message: expect.stringContaining('Error: /throw\n') },
  ]) {
    expect(entries).toContainEqual(expect.objectContaining(entry))
  }
})

test.each([
  [['--no-access-log'], /Listening/],
  [['--log-level', 'warn'], /^$/],
])('%j writes no line for a request', async (flags, rest) => {
  const { run, folder } = project(files)
  const socketPath = `${folder}/a.sock`
  const program = run(['app.mjs', '--uds', 'a.sock', ...flags])
  await program.listening(socketPath)
  await request('http://localhost/', { socketPath })
  program.child.kill('SIGTERM')
  await program.exited
  expect(program.output).toMatch(rest)
  expect(program.output).not.toContain('GET')
})

test('the server outlives the reader of its log', async () => {
  const { url, child } = await project({ 'app.mjs': asgiApp() }).start(['app.mjs'])
  child.stdout.destroy()
  for (let i = 0; i < 3; i++) expect((await request(url)).text).toBe('ok')
})
