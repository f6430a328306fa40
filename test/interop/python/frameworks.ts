import { execFileSync } from 'node:child_process'
import { appendFileSync, copyFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { mount, router } from 'asgi-bridge'
import { afterAll, beforeAll, expect } from 'vitest'
import { request } from '../../support/clients.js'
import { served } from '../../support/servers.js'
import { APPS, ENV, WITH_FRAMEWORKS } from './pythons.js'

/** A Django project as `startproject` makes it, for this test file. Only its URLs and `STATIC_ROOT` are added. */
export function useDjango() {
  const folder = mkdtempSync(join(tmpdir(), 'asgi-bridge-'))
  const env = { ...process.env, ...ENV, DJANGO_SUPERUSER_PASSWORD: 'for the test' }
  const python = (...args) => execFileSync(WITH_FRAMEWORKS, args, { cwd: folder, env })
  beforeAll(() => {
    python('-m', 'django', 'startproject', 'blog', '.')
    copyFileSync(join(APPS, 'django_urls.py'), join(folder, 'blog/urls.py'))
    appendFileSync(join(folder, 'blog/settings.py'), "\nSTATIC_ROOT = BASE_DIR / 'staticfiles'\n")
  })
  afterAll(() => rmSync(folder, { recursive: true }))
  return { folder, manage: (...args) => python('manage.py', ...args) }
}

const FORGED = {
  'x-forwarded-for': '192.0.2.66',
  'x-forwarded-proto': 'https',
  'x-forwarded-ssl': 'on',
  'x-forwarded-host': 'forged.example',
  'x-forwarded-prefix': '/forged',
  forwarded: 'for=192.0.2.66;proto=https;host=forged.example',
  'script-name': '/forged',
  script_name: '/forged',
  path_info: '/forged',
  remote_addr: '192.0.2.66',
  'x-script-name': '/forged',
}
// Django allows any name below localhost while DEBUG is on.
const FROM_PROXY = {
  'x-forwarded-for': '203.0.113.7',
  'x-forwarded-proto': 'https',
  host: 'shop.localhost',
}
// What a proxy passes on of a client's own: it appends to X-Forwarded-For, and knows nothing of the others.
const FORGED_BEHIND_PROXY = {
  ...FROM_PROXY,
  'x-forwarded-for': '192.0.2.66, 203.0.113.7',
  x_forwarded_for: '192.0.2.66',
  x_forwarded_proto: 'http',
  'script-name': '/forged',
  script_name: '/forged',
  path_info: '/forged',
  remote_addr: '192.0.2.66',
  'x-script-name': '/forged',
}

/** Mounts an app at /shop and checks its link, redirect, scheme and client: direct and proxied, also with forged headers. */
export async function expectKnowsItsPlace(app, proxiedClient = '203.0.113.7') {
  const routes = router([mount('/shop', app)])
  const [direct, proxied] = [await served(routes), await served(routes, { trustedProxies: ['127.0.0.1'] })]
  for (const [{ url }, headers, origin, client] of [
    [direct, {}, direct.url, '127.0.0.1'],
    [direct, FORGED, direct.url, '127.0.0.1'],
    [proxied, FROM_PROXY, 'https://shop.localhost', proxiedClient],
    [proxied, FORGED_BEHIND_PROXY, 'https://shop.localhost', proxiedClient],
  ]) {
    const { text } = await request(`${url}/shop/where/caf%C3%A9`, { headers })
    const link = `${origin}/shop/where/caf%C3%A9`
    expect(JSON.parse(text)).toEqual({ name: 'café', link, scheme: origin.split(':')[0], client })
    const away = await request(`${url}/shop/away`, { headers })
    expect([away.status, new URL(away.headers.location, link).href]).toEqual([
      302,
      `${origin}/shop/where/th%C3%A9`,
    ])
  }
  expect([...direct.errors, ...proxied.errors]).toEqual([])
  return direct
}
