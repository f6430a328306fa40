import { execFileSync } from 'node:child_process'
import { symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fromCgi, mount, router } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { folderWith, site } from '../../adapters/cgi/scripts.js'
import { capturedWarnings } from '../../support/warnings.js'
import { openBrowser } from '../browser.js'
import { documented, expectSameAssets, pageAt } from './installed.js'
import { fcgiwrap, nginx } from './nginx.js'

/** A folder with a repository, `repos/p.git`, and the settings of gitweb and cgit. */
function repositories() {
  const cwd = folderWith({ 'work/read me.txt': 'Crème\n' })
  const env = { PATH: process.env.PATH, HOME: cwd, GIT_CONFIG_NOSYSTEM: '1' }
  const git = (words) => execFileSync('git', words.split(' '), { cwd, env, stdio: 'pipe' })
  git('init --initial-branch=main work')
  git('-C work add .')
  git('-C work -c user.name=Test -c user.email=test@example.test commit -m First')
  git('clone --bare work repos/p.git')
  writeFileSync(join(cwd, 'gitweb.conf'), `$projectroot = "${cwd}/repos";\n`)
  writeFileSync(join(cwd, 'cgitrc'), `include=/etc/cgitrc\nscan-path=${cwd}/repos\n`)
  return cwd
}

test('gitweb loads in Chromium all that it loads under nginx', async () => {
  const folder = repositories()
  const config = join(folder, 'gitweb.conf')
  symlinkSync('/usr/share/gitweb', join(folder, 'gitweb'))
  const oracle = await nginx(`root ${folder}; index index.cgi;
    location ~ \\.cgi(/|$) {
      fastcgi_split_path_info ^(.+?\\.cgi)(.*)$; fastcgi_param PATH_INFO $fastcgi_path_info;
      include fastcgi.conf; fastcgi_param GITWEB_CONFIG ${config}; fastcgi_pass ${await fcgiwrap()};
    }`)
  const bridge = await documented('docs/cgi.md', 'gitweb', { '/etc/gitweb.conf': config })
  const browser = await openBrowser()
  const paths = ['/gitweb', '/gitweb/?p=p.git;a=tree', '/gitweb/gitweb.cgi/p.git']
  expect(await expectSameAssets(browser, oracle, bridge, paths)).toEqual(
    expect.arrayContaining(
      ['gitweb.css', 'gitweb.js', 'git-logo.png'].map((name) => `/gitweb/static/${name}`),
    ),
  )

  const page = await pageAt(browser, bridge.url)
  const [style] = await Promise.all([page.waitForResponse(/gitweb\.css/), page.goto('/gitweb/p.git')])
  expect([style.status(), await page.title()]).toEqual([200, expect.stringContaining('p.git/summary')])
  const file = await fetch(`${bridge.url}/gitweb/p.git/blob_plain/main:/read%20me.txt`)
  expect(await file.text()).toBe('Crème\n')
})

test("Debian's link to gitweb in cgi-bin runs with followSymlinks, and without it the log says why not", async () => {
  const warnings = capturedWarnings()
  const options = { root: '/usr/lib/cgi-bin', env: { GITWEB_CONFIG: join(repositories(), 'gitweb.conf') } }
  const { get } = await site(
    router([
      mount('/with', fromCgi({ ...options, followSymlinks: ['/usr/share/gitweb'] })),
      mount('/without', fromCgi(options)),
    ]),
  )
  expect((await get('/with/gitweb.cgi')).text).toContain('p.git')
  expect((await get('/without/gitweb.cgi')).status).toBe(404)
  expect(warnings).toEqual([expect.stringMatching(/"\/usr\/share\/gitweb\/gitweb\.cgi".*followSymlinks/)])
})

test('cgit loads in Chromium all that it loads under nginx', async () => {
  const config = join(repositories(), 'cgitrc')
  const oracle = await nginx(`location /cgit-css/ { alias /usr/share/cgit/; }
    location /cgit {
      fastcgi_split_path_info ^(/cgit)(.*)$; fastcgi_param PATH_INFO $fastcgi_path_info;
      fastcgi_param SCRIPT_FILENAME /usr/lib/cgit/cgit.cgi; fastcgi_param CGIT_CONFIG ${config};
      include fastcgi.conf; fastcgi_pass ${await fcgiwrap()};
    }`)
  const bridge = await documented('docs/cgi.md', 'cgit', { '/etc/cgitrc': config })
  const browser = await openBrowser()
  const paths = ['/cgit', '/cgit/p.git/', '/cgit/p.git/tree/read%20me.txt']
  expect(await expectSameAssets(browser, oracle, bridge, paths)).toEqual(
    expect.arrayContaining([...paths, '/cgit-css/cgit.css', '/cgit-css/cgit.png']),
  )
  expect(await (await fetch(`${bridge.url}/cgit/p.git/plain/read%20me.txt`)).text()).toBe('Crème\n')
})
