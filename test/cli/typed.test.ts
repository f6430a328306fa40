import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readSettings } from '../../src/cli/settings.js'
import { request } from '../support/clients.js'
import { asgiApp, useCli } from './cli.js'

const project = useCli()

function read(args, env = {}) {
  const warnings = []
  return { ...readSettings(['app.js', ...args], env, (line) => warnings.push(line)), warnings }
}

test.each([
  ...['http://example.test/app', './app', '//app', '"/app"', "'/app/'", 'app', '/%61pp'].map((text) => [
    ['--root-path', text],
    {},
    { rootPath: '/app' },
  ]),
  ...[['-p', '3000'], ['-p3000'], ['-p=3000'], ['--port', '1', '--port', "'3000'"]].map((args) => [
    args,
    {},
    { port: 3000 },
  ]),
  ...['::', '[::1]', 'fe80::1%eth0', 'my_host', '0'].map((host) => [['--host', host], {}, { host }]),
  [['-w', '2'], {}, { workers: 2 }],
  [['--python', 'python3'], { ASGI_BRIDGE_LIGHT_FETCH: 'false' }, { lightFetch: false }],
  ...['unix:/run/a.sock', 'unix:///run/a.sock'].map((text) => [['--uds', text], {}, { uds: '/run/a.sock' }]),
  [['--uds', 'a.sock'], { PORT: '1' }, { uds: 'a.sock' }],
  [['--trusted-proxies', "'::1'", '--trusted-proxies', "'unix'"], {}, { trustedProxies: '::1,unix' }],
  ...['/example.test/app', '/~zoe', '/$metadata'].map((text) => [
    ['--root-path', text],
    {},
    { rootPath: text },
  ]),
  [['--root-path', '/'], {}, { rootPath: '/' }],
  [
    [
      '--ping-interval',
      '1h',
      '--ping-timeout',
      '30 seconds',
      '--shutdown-timeout',
      '30ms',
      '--idle-grace',
      '30',
    ],
    {},
    { pingInterval: 3_600_000, pingTimeout: 30_000, shutdownTimeout: 30 },
  ],
  [
    [],
    { PORT: '"3000"\r', ASGI_BRIDGE_HTTP2: "'true'", ASGI_BRIDGE_ROOT_PATH: '""' },
    { port: 3000, http2: true, given: ['port', 'http2'] },
  ],
  [['--port', '1'], { ASGI_BRIDGE_UDS: 'a.sock' }, { given: ['port'] }],
])('%j with %j is read as meant', (args, env, expected) => {
  expect(read(args, env)).toMatchObject({ ...expected, warnings: [] })
})

test.each([
  [['--host', '127.0.0.1:8000'], '--host 127.0.0.1 --port 8000'],
  [['--host', '[::1]:8000'], '--host [::1] --port 8000'],
  [['--host', 'http://localhost:3000/'], '--host localhost --port 3000'],
  [['--host', 'http://localhost'], 'Leave out the scheme'],
  [['--host', ':3000'], 'by itself: --port 3000'],
  [['--host', '3000'], 'write --port 3000'],
  [['--host', '*'], '0.0.0.0 is all of them'],
  [['--host', 'unix:/run/a.sock'], '--uds'],
  [['--port', '0.0.0.0:3000'], 'an address with --host'],
  [['--port', '/run/a.sock'], '--uds'],
  [['--root-path', 'C:/Program Files/Git/app'], 'Git Bash'],
  [['--root-path', '/app?a=1'], 'a query'],
  [['--root-path', '../app'], '".." segment'],
  [['--root-path', '“/app”'], 'stray quote'],
  [['--root-path', '--http2'], '--root-path needs a value, but is followed by "--http2"'],
  [['--root-path', '-p3000'], '--root-path needs a value, but is followed by "-p3000"'],
  [['--log-level', 'warning'], 'Did you mean "warn"?'],
  [['--env-file', '~/none'], 'Only a shell expands ~'],
])('%j is refused with the cause', (args, cause) => {
  expect(() => read(args)).toThrow(cause)
})

test.each([
  [
    [],
    { ASGI_BRIDGE_PROT: '1' },
    '"ASGI_BRIDGE_PROT" is no setting, and is ignored. Did you mean ASGI_BRIDGE_PORT?',
  ],
  [[], { asgi_bridge_rootpath: '/a' }, 'Did you mean ASGI_BRIDGE_ROOT_PATH?'],
  [[], { ASGI_BRIDGE_COLOUR: '1' }, 'See asgi-bridge --help'],
  [['--uds-mode', '660'], {}, '--uds-mode has no effect without --uds'],
  [['--keep-prefix'], {}, 'without --root-path'],
  [['--max-spool-bytes', '1MB'], {}, 'without a Python app or --interface wsgi'],
  [['--ping-timeout', '5s', '--ping-interval', '0'], {}, '--ping-timeout has no effect without pings'],
  ...[['--light-fetch'], ['--entry-port', '1'], ['--entry-timeout', '1s'], ['--lifespan', 'off']].map(
    (args) => [[...args, '--python', 'python3'], {}, `${args[0]} has no effect without a JavaScript app`],
  ),
  [
    [],
    { ASGI_BRIDGE_UDS: 'a.sock', ASGI_BRIDGE_PORT: '1' },
    'ASGI_BRIDGE_UDS takes the place of the host and the port',
  ],
  [['--uds', '127.0.0.1:80'], {}, '--host and --port'],
  ...['example.test/app', 'localhost/app', 'http:/example.test/app'].map((text) => [
    ['--root-path', text],
    {},
    'seems to name a host',
  ]),
  ...['$PREFIX', `/\${prefix}/app`, '%PREFIX%', '~/app'].map((text) => [
    ['--root-path', text],
    {},
    'not expanded',
  ]),
  ...['/app*', '/:tenant'].map((text) => [['--root-path', text], {}, 'no pattern']),
  [['--shutdown-timeout', '30'], {}, '--shutdown-timeout is 30 milliseconds. Write 30s for seconds'],
])('%j with %j gets a warning', (args, env, message) => {
  expect(read(args, env).warnings).toEqual([expect.stringContaining(message)])
})

test('an env file cannot name another, and its misspelt settings are found', () => {
  const { folder } = project({ e: 'ASGI_BRIDGE_ENV_FILE=other\nASGI_BRIDGE_WORKER=2' })
  expect(read(['--env-file', join(folder, 'e')]).warnings).toEqual([
    expect.stringContaining('no effect in an env file'),
    expect.stringContaining('Did you mean ASGI_BRIDGE_WORKERS?'),
  ])
})

test.each([
  [['\u2013port', '1'], /typographic dash/],
  [['--reload', 'true'], /A switch takes no value/],
  [['3000'], /write --port 3000/],
])('the extra arguments %j are explained', async (args, message) => {
  const program = project({ 'app.mjs': asgiApp() }).run(['app.mjs', ...args])
  expect([await program.exited, program.output]).toEqual([1, expect.stringMatching(message)])
})

test.each([[[]], [['--workers', '2']]])(
  'with %j, each env file counts, the later winning, and a bad line is logged once',
  async (flags) => {
    const files = {
      'app.mjs': asgiApp('[process.env.A, process.env.B, scope.root_path]'),
      a: 'A=a\t\nB=a\nASGI_BRIDGE_ROOT_PATH: /a',
      b: '# b\n=====\nset B=b',
    }
    const program = await project(files).start(['app.mjs', '--env-file', 'a', '--env-file=b', ...flags])
    expect((await request(program.url)).text).toBe('a,b,/a')
    await program.until(/warning/)
    expect(program.output.match(/warning: .*/g)).toEqual([expect.stringContaining('Line 2 of "b"')])
  },
)

test('--reload watches each env file, and logs a line that has gone bad', async () => {
  const { start, write } = project({ 'app.mjs': asgiApp('process.env.A'), a: 'A=1', b: '' })
  const program = await start(['app.mjs', '--env-file', 'a', '--env-file', 'b', '--reload'])
  write('a', 'A=2\nB')
  await program.until(/Line 2 of "a"/)
  await expect.poll(async () => (await request(program.url)).text).toBe('2')
})

test.each([
  ['app.mjs', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['app.cjs', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
])('%s saved as UTF-16 is refused by its encoding', async (name, saved) => {
  const program = project({ [name]: saved(asgiApp()) }).run([name])
  expect([await program.exited, program.output]).toEqual([1, expect.stringContaining('UTF-16')])
})

test.each([[[]], [['--workers', '1']]])(
  "with %j, a script's stderr and an option's warning are JSON entries",
  async (flags) => {
    const app = `import { fromCgi } from 'asgi-bridge'
    export default fromCgi({ script: 'run.sh', interpreter: 'sh', timout: 1 })`
    const { start, folder } = project({
      'app.mjs': app,
      'run.sh': 'echo "a \\"note\\"" >&2; echo Status: 204; echo',
    })
    const program = await start(['app.mjs', '--log-format', 'json', ...flags])
    await request(program.url)
    await program.until(/note.*\n/)
    const entries = program.output
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
    expect(entries.filter(({ level }) => level === 'warn')).toMatchObject([
      { caller: 'fromCgi', option: 'timout', message: expect.stringContaining('Did you mean "timeout"?') },
      {
        script: expect.stringContaining(join(folder, 'run.sh')),
        message: expect.stringContaining('a "note"'),
      },
    ])
  },
)
