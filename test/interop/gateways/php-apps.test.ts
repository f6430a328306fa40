import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fromFastCgi, mount, router, staticFiles } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { folderWith, site } from '../../adapters/cgi/scripts.js'
import { temporaryFolder } from '../../support/processes.js'
import { capturedWarnings } from '../../support/warnings.js'
import { openBrowser } from '../browser.js'
import { documented, expectSameAssets, pageAt } from './installed.js'
import { nginx } from './nginx.js'
import { phpFpm } from './php-fpm.js'

const SOCKET = '/run/php/php-fpm.sock'

/** nginx with a folder under a prefix, and its PHP files passed to php-fpm. */
function nginxFor(prefix, folder, address, more = '') {
  const root = temporaryFolder()
  symlinkSync(folder, join(root, prefix))
  return nginx(`root ${root}; index index.php; ${more}
    location ~ \\.php$ { try_files $uri =404; include fastcgi.conf; fastcgi_pass unix:${address}; }`)
}

describe('DokuWiki', () => {
  const ROOT = '/usr/share/dokuwiki'
  const PICTURE = `${ROOT}/lib/images/license/button/cc-by.png`
  const DATA = 'attic cache index locks log media media_attic media_meta meta pages tmp'.split(' ')

  /** A php-fpm whose DokuWiki has settings and data of its own, so that the installed ones stay as they are. */
  function backend() {
    const hash = execFileSync('openssl', ['passwd', '-1', 'secret'], { encoding: 'utf8' }).trim()
    const folder = folderWith({
      'prepend.php': "<?php define('DOKU_CONF', __DIR__ . '/');",
      'local.php': `<?php $conf['savedir'] = __DIR__ . '/data'; $conf['useacl'] = 1; $conf['userewrite'] = 1;
        $conf['updatecheck'] = 0; $conf['dnslookups'] = 0; $conf['superuser'] = '@admin';`,
      'acl.auth.php': '* @ALL 1\n* @user 16\n',
      'users.auth.php': `zoe:${hash}:Zoë:zoe@example.test:admin,user\n`,
      'data/pages/start.txt': '====== Start ======\n:-) [[wp>Wiki]] [[café]] {{logo.png}} {{manual.pdf}}\n',
      'data/media/logo.png': readFileSync(PICTURE),
    })
    for (const name of DATA) mkdirSync(join(folder, 'data', name), { recursive: true })
    return phpFpm('unix', { workers: 3, pool: `php_admin_value[auto_prepend_file] = ${folder}/prepend.php` })
  }

  const wiki = (address) => documented('docs/fastcgi.md', 'dokuwiki', { [SOCKET]: address })
  const oracle = (address) =>
    nginxFor(
      'wiki',
      ROOT,
      address,
      `location / { try_files $uri $uri/ @wiki; }
      location @wiki {
        rewrite ^/wiki/_media/(.*) /wiki/lib/exe/fetch.php?media=$1 last;
        rewrite ^/wiki/_detail/(.*) /wiki/lib/exe/detail.php?media=$1 last;
        rewrite ^/wiki/_export/([^/]+)/(.*) /wiki/doku.php?do=export_$1&id=$2 last;
        rewrite ^/wiki/(.*) /wiki/doku.php?id=$1 last;
      }`,
    )

  test('loads in Chromium all that it loads under nginx', async () => {
    const address = await backend()
    const browser = await openBrowser()
    const paths = ['', '/start?do=login', '/start?do=media', '/_detail/logo.png', '/_export/xhtml/start'].map(
      (path) => `/wiki${path}`,
    )
    const bridge = await wiki(address)
    expect(await expectSameAssets(browser, await oracle(address), bridge, paths)).toEqual(
      expect.arrayContaining(['/wiki/_media/logo.png', '/wiki/lib/tpl/dokuwiki/images/button-dw.png']),
    )
    expect(bridge.program.output).not.toContain('Refused')
  })

  test('has each of its styles, scripts and pictures served as nginx serves it', async () => {
    const address = await backend()
    const servers = [await wiki(address), await oracle(address)]
    const assets = execFileSync(
      'find',
      ['-L', 'lib', '-regex', '.*\\.\\(css\\|js\\|png\\|gif\\|svg\\|ico\\)'],
      { cwd: ROOT, encoding: 'utf8' },
    )
      .trim()
      .split('\n')
    for (const asset of assets) {
      const [ours, theirs] = await Promise.all(
        servers.map(async ({ url }) => (await fetch(`${url}/wiki/${asset}`)).text()),
      )
      expect(ours, asset).toBe(theirs)
    }
    expect(assets.length).toBeGreaterThan(124)
  })

  test('takes a log-in, an edit and an upload', async () => {
    const { url } = await wiki(await backend())
    const page = await pageAt(await openBrowser(), url)
    await page.goto('/wiki/café?do=login')
    await page.fill('#dw__login [name=u]', 'zoe')
    await page.fill('#dw__login [name=p]', 'secret')
    await page.click('#dw__login [type=submit]')
    await page.click('#dokuwiki__pagetools .create a')
    await page.fill('#wiki__text', 'Crème & {{new.png}}')
    await page.click('#edbtn__save')
    await page.waitForSelector('.page p:has-text("Crème &")')
    expect(page.url()).toBe(`${url}/wiki/cafe`)

    await page.goto('/wiki/lib/exe/mediamanager.php')
    await page.setInputFiles('.qq-upload-button input', {
      name: 'new.png',
      mimeType: 'image/png',
      buffer: readFileSync(PICTURE),
    })
    await page.click('#mediamanager__upload_button')
    await page.waitForSelector('.qq-upload-success')
    expect(Buffer.from(await (await fetch(`${url}/wiki/_media/new.png`)).arrayBuffer())).toEqual(
      readFileSync(PICTURE),
    )
  })

  test('without followSymlinks, has its linked assets refused with the cause', async () => {
    const warnings = capturedWarnings()
    const { get } = await site(
      fromFastCgi({ address: await backend(), root: ROOT, files: staticFiles(ROOT) }),
    )
    expect((await get('/lib/tpl/dokuwiki/images/logo.png')).status).toBe(404)
    expect(warnings).toEqual([expect.stringMatching(/"\/var\/lib\/dokuwiki\/lib\/tpl".*followSymlinks/)])
  })
})

describe('Adminer', () => {
  const backend = () =>
    phpFpm('unix', { workers: 2, pool: `php_admin_value[session.save_path] = ${temporaryFolder()}` })

  test('as one script loads in Chromium all that it loads under nginx', async () => {
    const address = await backend()
    const browser = await openBrowser()
    const oracle = await nginx(`location /adminer {
      include fastcgi.conf; fastcgi_param SCRIPT_FILENAME /etc/adminer/conf.php; fastcgi_pass unix:${address}; }`)
    const bridge = await documented('docs/fastcgi.md', 'adminer', { [SOCKET]: address })
    const urls = await expectSameAssets(browser, oracle, bridge, ['/adminer', '/adminer/'])
    expect(urls.sort().join()).toMatch(/file=default\.css.*file=functions\.js/)
  })

  test('as a folder does too, over kept connections', async () => {
    const root = '/usr/share/adminer'
    const address = await backend()
    const browser = await openBrowser()
    const oracle = await nginxFor('db', root, address)
    const adminer = fromFastCgi({
      address,
      root,
      files: staticFiles(root),
      keepAlive: { connections: 2 },
      onStderr() {},
    })
    const bridge = await site(router([mount('/db', adminer)]))
    expect(await expectSameAssets(browser, oracle, bridge, ['/db/adminer'])).toContain(
      '/db/adminer/static/default.css',
    )
  })
})

test('php-fpm runs A.PHP once security.limit_extensions lists that spelling, as the docs say', async () => {
  const root = folderWith({ 'A.PHP': '<?php echo "ran";' })
  const statusWith = async (pool) => {
    const { get } = await site(fromFastCgi({ address: await phpFpm('unix', { pool }), root, onStderr() {} }))
    return (await get('/A.PHP')).status
  }
  expect([await statusWith(''), await statusWith('security.limit_extensions = .php .PHP')]).toEqual([
    403, 200,
  ])
  expect(readFileSync('docs/fastcgi.md', 'utf8')).toContain('`security.limit_extensions`')
})
