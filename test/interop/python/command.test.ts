import { expect, test } from 'vitest'
import { useCli } from '../../cli/cli.js'
import { steadyLoad } from '../../cli/steady-load.js'
import { request } from '../../support/clients.js'
import { ENV, isRunning, OLDEST, WITH_FRAMEWORKS, wsgiSource } from './pythons.js'

const project = useCli()
const PYTHON = ['--python', OLDEST]
const textOf = async ({ url }) => (await request(url)).text

const asgiSource = (expression) => `
import os
async def application(scope, receive, send):
    assert scope['type'] == 'http'
    while (await receive())['more_body']: pass
    await send({'type': 'http.response.start', 'status': 200})
    await send({'type': 'http.response.body', 'body': str(${expression}).encode()})
`

test('it finds a module and the active virtual environment, and logs what the app prints', async () => {
  const { start } = project({ 'shop/wsgi.py': wsgiSource("print('a line') or sys.executable") })
  const VIRTUAL_ENV = OLDEST.replace('/bin/python', '')
  const program = await start(['shop.wsgi:application', '--log-format', 'text'], { env: { VIRTUAL_ENV } })
  expect(await textOf(program)).toBe(OLDEST)
  await program.until(/a line/)
})

test('it takes an .ini file, --factory and --threads', async () => {
  const { start } = project({
    'shop.py': `${wsgiSource("environ['wsgi.multithread']", 'made')}\ndef main(*_): return made`,
    'shop.ini': '[app:main]\nuse = call:shop:main',
  })
  expect(await textOf(await start(['shop.ini', '--python', WITH_FRAMEWORKS]))).toBe('True')
  expect(await textOf(await start(['shop.py:main', '--factory', '--threads', '1', ...PYTHON]))).toBe('False')
})

test.each([[[]], [['--workers', '2']]])(
  'with %j, an import that raises ends it with the traceback',
  async (flags) => {
    const program = project({ 'shop.py': '1 / 0' }).run(['shop', ...PYTHON, ...flags])
    expect(await program.exited).toBeGreaterThan(0)
    expect(program.output).toMatch(/Cannot start "shop" with .*ZeroDivisionError.*shop.py", line 1/s)
  },
)

test('a Ctrl-C, which a terminal sends to the whole group, lets a request finish', async () => {
  const source = `import time\n${wsgiSource("print('working') or time.sleep(0.5) or os.getpid()")}`
  const program = await project({ 'shop.py': source }).start(['shop', ...PYTHON])
  const answer = textOf(program)
  await program.until(/working/)
  process.kill(-program.child.pid, 'SIGINT')
  const pid = Number(await answer)
  expect([pid > 0, await program.exited, isRunning(pid)]).toEqual([true, 0, false])
})

test("lifespan shutdown gets the command's time, which is longer than fromPython's default", async () => {
  const source = `
import asyncio
async def application(scope, receive, send):
    await receive()
    await send({'type': 'lifespan.startup.complete'})
    await receive()
    await asyncio.sleep(9)
    print('all is saved')
    await send({'type': 'lifespan.shutdown.complete'})
`
  const program = await project({ 'shop.py': source }).start(['shop', ...PYTHON])
  program.child.kill('SIGTERM')
  expect([await program.exited, program.output]).toEqual([0, expect.stringContaining('all is saved')])
})

test.each([
  ['WSGI', wsgiSource],
  ['ASGI', asgiSource],
])('with workers under load, SIGHUP brings in new %s code and loses no request', async (_name, source) => {
  const version = (round) => source(`f'${round} {os.getpid()}'`)
  const { start, write } = project({ 'shop.py': version(0) })
  const program = await start(['shop', '--workers', '2', ...PYTHON], { env: ENV })
  const load = steadyLoad(program.url)
  const pidsOf = (round) =>
    [...load.answers.keys()].flatMap((text) => (text.startsWith(`${round} `) ? text.slice(2) : []))
  for (const round of [0, 1, 2]) {
    await expect.poll(() => pidsOf(round).length).toBe(2)
    await expect.poll(() => pidsOf(round - 1).filter(isRunning)).toEqual([])
    write('shop.py', version(round + 1))
    if (round < 2) program.child.kill('SIGHUP')
  }
  await load.stop()
  expect(load.failures).toEqual([])
  program.child.kill('SIGKILL')
  await expect.poll(() => pidsOf(2).filter(isRunning)).toEqual([])
})

test('--reload follows an imported .py file, and keeps the old code while the new is broken', async () => {
  const { start, write } = project({
    'shop.py': `from lib.word import word\n${wsgiSource('word')}`,
    'lib/word.py': "word = 'one'",
  })
  const program = await start(['shop', '--reload', ...PYTHON])
  write('lib/word.py', 'word = (')
  await program.until(/SyntaxError/)
  expect(await textOf(program)).toBe('one')
  for (const word of ['two', 'six']) {
    write('lib/word.py', `word = '${word}'`)
    await expect.poll(() => textOf(program)).toBe(word)
  }
})
