import { execFile } from 'node:child_process'
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { openSocket } from '../support/clients.js'
import { COMMANDS, codeBlocks, PAGES } from '../support/docs.js'
import { runProgram } from '../support/processes.js'
import { OLDEST, wsgiSource } from './python/pythons.js'

const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
const IMPORTED_BY_DOCS = [
  'express',
  'hono',
  'redis',
  'ioredis',
  'srvx',
  'tsx',
  '@types/express',
  '@types/node',
]
const [onServer, onRuntimes, sideBySide] = codeBlocks('README.md').filter(({ language }) => language === 'js')

const run = (command, args, cwd) =>
  promisify(execFile)(command, args, { cwd }).then(
    ({ stdout }) => stdout,
    (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)),
  )
const tool = (name) => resolve('node_modules/.bin', name)

const FORMS = {
  mjs: (code) => code,
  cjs: (code) => `(async () => {${code.replace(/^import (.*) from (.*)$/gm, 'const $1 = require($2)')}})()`,
}

let scratch
let tarball
beforeAll(async () => {
  scratch = mkdtempSync(join(tmpdir(), 'asgi-bridge-package-'))
  tarball = join(
    scratch,
    (await run('npm', ['pack', '--silent', '--pack-destination', scratch])).trim().split('\n').at(-1),
  )
})
afterAll(() => rmSync(scratch, { recursive: true, force: true }))

test('publint finds nothing in the packed package', async () => {
  expect(await run(tool('publint'), ['run', tarball, '--strict'])).toContain('All good')
})

test('its types resolve for Node and for bundlers', async () => {
  // That profile leaves out the two modes that predate `exports` and `require()` of an ES module.
  await expect(run(tool('attw'), [tarball, '--profile', 'esm-only'])).resolves.toContain(
    'asgi-bridge/testing',
  )
})

test('in a bare clone, npm start alone serves the example', async () => {
  const clone = join(scratch, 'clone')
  await run('git', ['clone', '--quiet', '.', clone])
  const [, url] = await runProgram('npm', ['start'], { cwd: clone, env: { PORT: '0' } }).until(
    /(http:\/\/127\S+)\n/,
  )
  expect(await (await fetch(url)).text()).toContain('Guestbook')
})

describe.each([
  ['npm pack', () => tarball],
  ['a git URL', () => `git+file://${resolve('.')}`],
])('installed from %s', (_name, source) => {
  let project
  beforeAll(async () => {
    project = mkdtempSync(join(scratch, 'project-'))
    writeFileSync(join(project, 'package.json'), '{"private": true, "type": "module"}')
    const others = IMPORTED_BY_DOCS.map((name) => `${name}@${devDependencies[name]}`)
    await run('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', source(), ...others], project)
  })

  describe.each(Object.keys(FORMS))("the README's code, as .%s", (extension) => {
    function start(code) {
      const file = join(project, `app.${extension}`)
      writeFileSync(file, FORMS[extension](code.replace('port: 8000', 'port: 0')))
      return runProgram(process.execPath, [file], { cwd: project })
    }
    const urlOf = async ({ code }) => (await start(code).until(/(http:\S+)\n/))[1]

    test('runs Express on the async server', async () => {
      expect(await (await fetch(await urlOf(onServer))).json()).toEqual({ hello: '127.0.0.1' })
    })

    test('gives a module that a fetch runtime can call', async () => {
      const call = "console.log(await (await entry.fetch(new Request('http://localhost/hello/you'))).text())"
      const program = start(`${onRuntimes.code.replace('export default', 'const entry =')}\n${call}`)
      expect([await program.exited, program.output]).toEqual([0, 'Hello, you\n'])
    })

    test('mounts a consumer beside Express and Hono', async () => {
      const url = await urlOf(sideBySide)
      const { ws, next } = await openSocket(`${url.replace('http', 'ws')}/ws/lobby`)
      ws.send('hi')
      const texts = ['/shop', '/api/hello'].map(async (path) => (await fetch(url + path)).text())
      expect(await Promise.all([next(), ...texts])).toEqual([
        'lobby: hi',
        'Express, at /shop',
        '{"hello":"Hono"}',
      ])
    })
  })

  test('every block of JavaScript or TypeScript in the README and docs type-checks, with no cast', async () => {
    // CommonJS has no types to check, and getting-started.test.ts runs those blocks.
    const blocks = PAGES.flatMap(codeBlocks).filter(
      ({ language, code }) => ['js', 'ts'].includes(language) && !/^\/\/ \S+\.cjs\n/.test(code),
    )
    const files = blocks.map(({ page, index, code }) => {
      const file = `${basename(page, '.md')}-${index}.ts`
      expect(code).not.toMatch(/\bas (?:any|unknown|never)\b|@ts-/)
      writeFileSync(join(project, file), `${code}\nexport {}\n`)
      return file
    })
    writeFileSync(
      join(project, 'required.cts'),
      "import bridge = require('asgi-bridge')\nbridge.router([])\n",
    )
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: 'nodenext',
      target: 'esnext',
      types: ['node'],
      skipLibCheck: true,
    }
    writeFileSync(
      join(project, 'tsconfig.json'),
      JSON.stringify({ compilerOptions, files: [...files, 'required.cts'] }),
    )
    expect(await run(tool('tsc'), [], project)).toBe('')
  })

  // getting-started.test.ts runs those that name that page's modules.
  test.each(COMMANDS.filter((line) => line.startsWith('npx ') && !line.endsWith('.mjs')))(
    '%s serves',
    async (line) => {
      const app = "express().get('/', (_req, res) => res.send('served'))"
      mkdirSync(join(project, 'src'), { recursive: true })
      writeFileSync(join(project, 'app.js'), `import express from 'express'\nexport default ${app}`)
      writeFileSync(
        join(project, 'src/app.ts'),
        `import express from 'express'\nexport const createApp = (): unknown => ${app}`,
      )
      const listening = `${app}.listen(process.env.PORT, '127.0.0.1')`
      writeFileSync(join(project, 'server.js'), `import express from 'express'\n${listening}`)
      writeFileSync(join(project, 'server.cjs'), `const express = require('express')\n${listening}`)
      mkdirSync(join(project, 'shop'), { recursive: true })
      writeFileSync(join(project, 'shop/wsgi.py'), wsgiSource("'served'"))
      copyFileSync('test/server/fixtures/test-only-cert.pem', join(project, 'fullchain.pem'))
      copyFileSync('test/server/fixtures/test-only-key.pem', join(project, 'key.pem'))
      const local = line.replace('0.0.0.0', '127.0.0.1').replace('8443', '0').replace('/run/', './')
      const program = runProgram('sh', ['-c', local], {
        cwd: project,
        env: { PORT: '0', VIRTUAL_ENV: join(OLDEST, '../..') },
      })
      const [, url, socket] = await program.until(/(?:(https?:\/\/127\.0\.0\.1:\d+)|unix:(\S+))\s/)
      const where = socket ? ['--unix-socket', socket, 'http://localhost'] : [url]
      expect(await run('curl', ['--silent', '--insecure', '--noproxy', '*', ...where])).toBe('served')
    },
  )

  test('fromPython finds its worker, and writes nothing into the package', async () => {
    writeFileSync(join(project, 'hello.py'), wsgiSource("environ['SCRIPT_NAME']"))
    const script = `import { fromPython, mount, router, serve } from 'asgi-bridge'
      const server = await serve(router([mount('/py', fromPython('hello', { python: '${OLDEST}' }))]), { port: 0 })
      console.log(await (await fetch(server.url + '/py/')).text())
      await server.close()`
    expect(await run(process.execPath, ['--input-type=module', '-e', script], project)).toBe('/py\n')
    expect(await run('find', ['node_modules/asgi-bridge', '-name', '__pycache__'], project)).toBe('')
  })

  test("its declarations need no types but Node's", async () => {
    writeFileSync(
      join(project, 'entries.ts'),
      ['', '/web', '/testing'].map((entry) => `import 'asgi-bridge${entry}'\n`).join(''),
    )
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: 'nodenext',
      lib: ['es2023'],
      types: ['node'],
    }
    writeFileSync(join(project, 'entries.json'), JSON.stringify({ compilerOptions, files: ['entries.ts'] }))
    expect(await run(tool('tsc'), ['-p', 'entries.json'], project)).toBe('')
  })
})
