import { renameSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { openBrowser } from '../browser.js'
import { announced, COMMAND, node, PACKAGES, posting, project, seen, threeWays, writeFiles } from './ways.js'

test('json-server runs from its bin file, and restarts its server when the database is edited', async () => {
  const database = (title) => JSON.stringify({ posts: [{ id: 1, title }] })
  const folder = project({ 'db.json': database('first') })
  const program = {
    folder,
    file: 'node_modules/.bin/json-server',
    args: (port) => ['db.json', '--watch', '--host', '127.0.0.1', '--port', port],
    ready: /Watching/,
  }
  let edits = 0
  const { added, location } = await threeWays(program, async (url) => {
    const home = await seen(`${url}/`)
    const title = `edit ${++edits}`
    // In one step, as json-server would restart for each of the two that writing a file takes.
    writeFiles(folder, { 'edited.json': database(title) })
    renameSync(join(folder, 'edited.json'), join(folder, 'db.json'))
    await expect.poll(async () => JSON.parse((await seen(`${url}/posts`)).text)).toEqual([{ id: 1, title }])
    const { headers, ...added } = await seen(`${url}/posts`, posting({ title: 'second' }))
    return { home, added, location: headers.location.replace(url, '') }
  })
  expect([added.status, location]).toEqual([201, '/posts/2'])
})

const NODE_RED = {
  'settings.js': `module.exports = {
    uiHost: '127.0.0.1',
    uiPort: process.env.PORT,
    httpAdminRoot: '/x',
    httpNodeRoot: '/x/api',
    flowFile: 'flows.json',
    credentialSecret: false,
    telemetry: { enabled: false, updateNotification: false },
    externalModules: { autoInstall: false, palette: { allowInstall: false } },
    editorTheme: { tours: false, palette: { catalogues: [] } },
  }`,
  'flows.json': JSON.stringify([
    { id: 'tab', type: 'tab', label: 'Orders' },
    {
      id: 'in',
      z: 'tab',
      type: 'http in',
      method: 'post',
      url: '/echo',
      x: 99,
      y: 50,
      wires: [['out', 'log']],
    },
    { id: 'out', z: 'tab', type: 'http response', x: 300, y: 50 },
    { id: 'log', z: 'tab', type: 'debug', active: true, tosidebar: true, x: 300, y: 99 },
  ]),
}

test("Node-RED's editor loads in Chromium, and its websocket brings a flow's debug message", async () => {
  const folder = project(NODE_RED)
  const browser = await openBrowser()
  const program = {
    folder,
    file: join(PACKAGES, 'node-red/red.js'),
    args: () => ['--userDir', folder, '--settings', join(folder, 'settings.js'), '--no-telemetry'],
    ready: /Started flows/,
    knowsBase: true,
  }
  const { socket, problems, echo } = await threeWays(program, async (url) => {
    const page = await browser.newPage()
    page.setDefaultTimeout(90_000)
    const problems = []
    const frames = { sent: '', received: '' }
    let socket: string
    page.on('pageerror', (error) => problems.push(error.message))
    page.on(
      'request',
      (each) => /^http:\/\/127\.0\.0\.1:|^blob:/.test(each.url()) || problems.push(each.url()),
    )
    page.on('response', (each) => each.status() >= 400 && problems.push(each.url()))
    page.on('websocket', (ws) => {
      socket = new URL(ws.url()).pathname
      ws.on('framesent', ({ payload }) => Object.assign(frames, { sent: frames.sent + payload }))
      ws.on('framereceived', ({ payload }) => Object.assign(frames, { received: frames.received + payload }))
    })
    await page.goto(url)
    await page.locator('#red-ui-workspace-tabs').getByText('Orders').waitFor()
    await expect.poll(() => frames.sent).toContain('"subscribe":"debug"')
    const echo = await seen(`${url}/api/echo`, posting({ order: 'teapot' }))
    await expect.poll(() => frames.received).toContain('teapot')
    await page.close()
    return { socket, problems, echo }
  })
  expect([socket, problems, echo.text]).toEqual(['/x/comms', [], '{"order":"teapot"}'])
})

describe.each([
  [3, "require('signal-exit3')"],
  [4, "require('signal-exit').onExit"],
])('the listener of signal-exit %i', (_version, onExit) => {
  test.each([[[]], [['--workers', '1']]])(
    'is no shutdown code to wait for, with the flags %j',
    async (flags) => {
      const folder = project({
        'server.js': `${onExit}(() => console.log('exit hook'))
        setInterval(() => {}, 1000)
        require('http').createServer().listen(0, '127.0.0.1')`,
      })
      const command = await announced(
        node(folder, [COMMAND, 'server.js', '--shutdown-timeout', '10m', ...flags]),
      )
      command.child.kill('SIGTERM')
      expect([await command.exited, command.output]).toEqual([0, expect.stringContaining('exit hook')])
    },
  )
})
