import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { mount, router, staticFiles } from 'asgi-bridge'
import { beforeAll, describe, expect, test } from 'vitest'
import { openSocket, rawConnection, request } from '../../support/clients.js'
import { temporaryFolder } from '../../support/processes.js'
import { served } from '../../support/servers.js'
import { openBrowser } from '../browser.js'
import { expectKnowsItsPlace, useDjango } from './frameworks.js'
import { APPS, WITH_FRAMEWORKS as python, pythonApp, servedPython } from './pythons.js'

const django = useDjango()

test.each([
  ['pyramid.ini', APPS],
  ['blog.wsgi:application', django.folder],
  ['blog/asgi.py', django.folder],
  ['flask_app', APPS],
  ['fastapi_app:app', APPS],
])('%s knows its place under a mount, and reads a body with a length or in chunks', async (target, cwd) => {
  const { url } = await expectKnowsItsPlace(pythonApp(target, { python, cwd }).app)
  const body = randomBytes(1_500_000)
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    expect((await request(`${url}/shop/echo`, { method: 'POST', headers, body })).bytes.equals(body)).toBe(
      true,
    )
  }
})

describe('Django', () => {
  beforeAll(() => {
    django.manage('migrate')
    django.manage('collectstatic')
    django.manage('createsuperuser', '--no-input', '--username', 'ada', '--email', 'ada@example.com')
  })

  test.each(['blog.wsgi', 'blog.asgi'])(
    'a browser logs in to the admin of %s, with its styles',
    async (target) => {
      const { url, errors } = await served(
        router([
          mount('/blog/static', staticFiles(join(django.folder, 'staticfiles'))),
          mount('/blog', pythonApp(target, { python, cwd: django.folder }).app),
        ]),
      )
      const page = await (await openBrowser()).newPage()
      const responses = []
      page.on('response', (response) => responses.push([new URL(response.url()).pathname, response.status()]))
      await page.goto(`${url}/blog/admin`)
      await page.fill('#id_username', 'ada')
      await page.fill('#id_password', 'for the test')
      await page.click('[type=submit]')
      await page.getByRole('link', { name: 'Users', exact: true }).click()
      await page.waitForURL(`${url}/blog/admin/auth/user/`)
      expect(await page.textContent('#result_list')).toContain('ada@example.com')
      expect(responses).toContainEqual(['/blog/static/admin/css/base.css', 200])
      expect(responses.filter(([path, status]) => status >= 400 && path !== '/favicon.ico')).toEqual([])
      expect(errors).toEqual([])
    },
  )

  test('a chunked body past maxSpoolBytes gets 413', async () => {
    const { url } = await servedPython('blog.wsgi', { python, cwd: django.folder, maxSpoolBytes: 10 })
    const init = { method: 'POST', headers: { 'transfer-encoding': 'chunked' }, body: 'x'.repeat(11) }
    expect((await request(`${url}/echo`, init)).status).toBe(413)
  })
})

test('Flask takes an upload, and sends a file and a range of it', async () => {
  const { url, text, errors } = await servedPython('flask_app.py', { python })
  const body = new FormData()
  body.set('file', new Blob(['é'.repeat(400_000)]), 'a.txt')
  expect(await text('/upload', { method: 'POST', body })).toBe('é'.repeat(400_000))
  const source = readFileSync(join(APPS, 'flask_app.py'))
  expect(await text('/source')).toBe(String(source))
  const part = await request(`${url}/source`, { headers: { range: 'bytes=5-9' } })
  expect([part.status, part.text, errors]).toEqual([206, 'Flask', []])
})

test.each(['bottle_app', 'falcon_app'])('%s, patched by gevent, reads a body in chunks', async (name) => {
  const { url, errors } = await servedPython(`small_frameworks:${name}`, { python })
  const init = { method: 'POST', headers: { 'transfer-encoding': 'chunked' }, body: 'abc' }
  const answers = await Promise.all([1, 2, 3].map(async () => (await request(url, init)).text))
  expect([answers, errors]).toEqual([['abc', 'abc', 'abc'], []])
})

describe('FastAPI', () => {
  async function api(env) {
    const { app, lines } = pythonApp('fastapi_app', { python, env })
    return { lines, ...(await served(router([mount('/api', app)]))) }
  }

  test('its /docs finds the schema, whose server is the mount', async () => {
    const { url } = await api()
    const [, path] = /url: '(.*?)'/.exec((await request(`${url}/api/docs`)).text)
    const schema = JSON.parse((await request(url + path)).text)
    expect([path, schema.servers]).toEqual(['/api/openapi.json', [{ url: '/api' }]])
  })

  test("a websocket has the lifespan's state, a denial its body, and shutdown runs", async () => {
    const { wsUrl, errors, lines, close } = await api()
    await expect(openSocket(`${wsUrl}/api/live`)).rejects.toMatchObject({
      status: 401,
      body: '{"error":"log in"}',
    })
    const { ws, next, closed } = await openSocket(`${wsUrl}/api/live?token=1`, { protocols: ['chat'] })
    ws.send('thé')
    expect([ws.protocol, await next()]).toEqual(['chat', `hello thé at ${wsUrl}/api/live?token=1`])
    await close()
    expect([(await closed).code, lines, errors]).toEqual([1012, ['shut down'], []])
  })

  test('a file with a relative path is sent whole before the task that deletes it runs', async () => {
    const folder = temporaryFolder()
    const { url, errors } = await api({ TMPDIR: folder })
    expect((await request(`${url}/api/temporary`)).bytes.length).toBe(3_000_000)
    await expect.poll(() => readdirSync(folder)).toEqual([])
    expect(errors).toEqual([])
  })

  test('when a client leaves, a quiet stream ends and a background task still runs, as on uvicorn', async () => {
    const { port, lines, errors } = await api()
    const stream = await rawConnection(port, 'GET /api/quiet HTTP/1.1\r\nHost: a\r\n\r\n')
    const order = await rawConnection(port, 'GET /api/order HTTP/1.1\r\nHost: a\r\n\r\n')
    await stream.until('hello')
    await expect.poll(() => lines).toContain('ordered')
    for (const { socket } of [stream, order]) socket.resetAndDestroy()
    await expect.poll(() => lines.toSorted()).toEqual(['mailed', 'ordered', 'stream closed'])
    expect(errors).toEqual([])
  })
})
