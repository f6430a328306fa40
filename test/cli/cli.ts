import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { afterAll, beforeAll } from 'vitest'
import { bundle } from '../../scripts/bundle.mjs'
import { runProgram, temporaryFolder } from '../support/processes.js'

/** An ASGI app that answers with a JavaScript expression, and prints the steps of its lifespan. */
export const asgiApp = (expression = "'ok'", startup = '') => `
  import { withLifespan } from 'asgi-bridge'
  const app = async (scope, receive, send) => {
    if (scope.type !== 'http') return
    await send({ type: 'http.response.start', status: 200, headers: [] })
    if (scope.path === '/endless') {
      await send({ type: 'http.response.body', body: 'pid ' + process.pid + ';', more_body: true })
      while ((await receive()).type !== 'http.disconnect');
    } else await send({ type: 'http.response.body', body: String(${expression}) })
  }
  export default withLifespan(app, async () => {
    ${startup}
    return () => console.log('lifespan shutdown')
  })`

/**
 * Compiles the package for this test file. Run from its source, the command would have tsx loaded already. Gives a
 * function that makes a project out of files, with the package and `packages` installed in it.
 */
export function useCli() {
  let root
  beforeAll(async () => {
    root = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
    const installed = join(root, 'node_modules/asgi-bridge')
    await bundle(join(installed, 'dist'))
    cpSync('package.json', join(installed, 'package.json'))
    // tsx is an optional peer, so it is left to the projects.
    for (const name of readdirSync('node_modules').filter((each) => !/^(?:tsx|asgi-bridge)$/.test(each))) {
      symlinkSync(resolve('node_modules', name), join(root, 'node_modules', name))
    }
  })
  afterAll(() => rmSync(root, { recursive: true, force: true }))

  return (files = {}, packages = []) => {
    const folder = temporaryFolder()
    const main = join(root, 'node_modules/asgi-bridge/dist/cli/main.js')
    const write = (name, content) => {
      mkdirSync(dirname(join(folder, name)), { recursive: true })
      writeFileSync(join(folder, name), content)
    }
    for (const [name, content] of Object.entries(files)) write(name, content)
    mkdirSync(join(folder, 'node_modules'))
    symlinkSync(join(root, 'node_modules/asgi-bridge'), join(folder, 'node_modules/asgi-bridge'))
    for (const name of packages)
      symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name))
    const run = (args, { env, ...options } = {}) =>
      runProgram(process.execPath, [main, ...args], {
        cwd: folder,
        env: { PORT: '0', NODE_PATH: undefined, ...env },
        ...options,
      })
    return {
      folder,
      main,
      write,
      run,
      /** Runs a file under plain Node. */
      node: (args, { env } = {}) =>
        runProgram(process.execPath, args, { cwd: folder, env: { NODE_PATH: undefined, ...env } }),
      async start(args, options) {
        const program = run(args, options)
        const [, url] = await program.until(/Listening on (\S+) /)
        return Object.assign(program, { url, port: Number(/\d*$/.exec(url)[0]) })
      },
    }
  }
}
