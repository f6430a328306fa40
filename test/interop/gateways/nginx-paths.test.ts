// One folder of awkward names, modes and links, asked for in every spelling, through nginx and through us.
import { execFileSync } from 'node:child_process'
import { chmodSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fromCgi, fromFastCgi, mount, router, staticFiles } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { folderWith, HEAD, sh, site } from '../../adapters/cgi/scripts.js'
import { capturedWarnings } from '../../support/warnings.js'
import { fcgiwrap, nginx } from './nginx.js'
import { phpFpm } from './php-fpm.js'

// `@` stands for the extension of a script.
const SCRIPTS = [
  ...[
    'index.@',
    'front.@',
    'a.@',
    'a b.@',
    'é.@',
    '100%.@',
    'a+b.@',
    'a;b.@',
    'a?b.@',
    'a#b.@',
    'a.b.@',
    '-s.@',
  ],
  ...[
    'admin/index.@',
    'both/index.@',
    'dir.@/in.@',
    'deep/er/a.@',
    '.hidden.@',
    '.git/a.@',
    '.well-known/a.@',
  ],
  ...['a.@.bak', 'a.@~', 'back\\slash.@', '../out/a.@', '../out/index.@'],
]
const FILES = [
  ...[
    'a.css',
    'mode755.css',
    'mode755.png',
    'mode755.js',
    'mode755.scss',
    'mode444.txt',
    'README',
    'a b.txt',
    'é.txt',
    '%41.txt',
    'a..b',
  ],
  ...[
    'manual/index.html',
    'both/index.html',
    'é dir/index.html',
    'bare/a.txt',
    'dir.@/a.txt',
    'mode-@.js',
    'lang.@.js',
    'icon.@.png',
  ],
  ...['.env', '.git/HEAD', '.well-known/a.txt', '../out/a.txt'],
]
const LINKS = {
  'alias.@': 'a.@',
  'source.txt': 'a.@',
  'alias.css': 'a.css',
  inside: 'admin',
  outside: '../out',
  'outside.@': '../out/a.@',
  'outside.txt': '../out/a.txt',
  dangling: 'nothing',
  loop: 'loop',
}
const OTHERS = [
  '',
  'admin',
  'both',
  'manual',
  'é dir',
  'bare',
  'dir.@',
  'outside/a.@',
  'outside/a.txt',
  'none',
  'none.@',
  'pipe',
]

const encoded = (name) => name.split('/').map(encodeURIComponent).join('/')
const everyByte = (name) =>
  name
    .split('/')
    .map((part) => Buffer.from(part).toString('hex').replace(/../g, '%$&'))
    .join('/')
const SPELLINGS = [
  ...['', '/', '?a=1&b=%2F', '/more', '/more/', '/a%20b/%C3%A9', '/x.@', '/x.css', '/.z', '/a%2Fb', '/a//b'],
  ...[
    '.',
    '%20',
    '%00',
    '%00.@',
    ';x',
    '%3F',
    '%23',
    '%0A',
    '%5C',
    '%2F',
    '::$DATA',
    '/.',
    '/..',
    '%',
    '%FF',
  ],
]
  .map((suffix) => (name) => `/${encoded(name)}${suffix}`)
  .concat(
    [
      everyByte,
      (name) => encoded(name.toUpperCase()),
      (name) => encoded(encoded(name)),
      encodeURIComponent,
    ].map((spell) => (name) => `/${spell(name)}`),
  )
  .concat(
    ['//', '/./', '/admin/../', '/admin/%2e%2e/', '/../site/'].map(
      (prefix) => (name) => prefix + encoded(name),
    ),
  )

const LANGUAGES = {
  php: {
    text: (name) =>
      `<?php /* the source */ echo 'ran ${name} as ', $_SERVER['SCRIPT_NAME'], ' with ', $_SERVER['PATH_INFO'] ?? '', ' and ', $_SERVER['QUERY_STRING'];`,
    async backends() {
      const address = await phpFpm('unix')
      return {
        pass: `unix:${address}`,
        adapter: (options) => fromFastCgi({ address, onStderr() {}, ...options }),
      }
    },
  },
  cgi: {
    text: (name) =>
      sh(
        `# the source\n${HEAD}; printf 'ran %s as %s with %s and %s' '${name}' "$SCRIPT_NAME" "$PATH_INFO" "$QUERY_STRING"`,
      ),
    backends: async () => ({ pass: await fcgiwrap(), adapter: fromCgi }),
  },
}

const isRefusal = (outcome) => outcome === 'refused'
const isFront = (outcome) => outcome.startsWith('ran front.')
const declines = (outcome) => isRefusal(outcome) || isFront(outcome)

/** Where we differ on purpose. Each title begins a row of the table in docs/cgi.md, which gives the reason. */
const CHOICES = {
  'A path with `..`': ({ text, ours }) => /\/\.\.(?:\/|$)/.test(text) && isRefusal(ours),
  'A name that begins with a dot': ({ text, ours }) =>
    /\/\.(?:hidden|git|env|well-known\/a\.txt)/.test(text) && declines(ours),
  '`//`, `/./`, `%2F` or a backslash before PATH_INFO': ({ path, ours }) =>
    /\/\/|\/\.(?:\/|$)|%2F|%5C/i.test(path.split('?')[0]) && declines(ours),
  '`//` and `/./` in PATH_INFO': ({ ours, theirs }) =>
    ours !== theirs && ours.replace('/a//b', '/a/b').replace(/\/\. and/, '/ and') === theirs,
  'A name that is not UTF-8': ({ ours, theirs }) => theirs === 'file in Latin-1' && declines(ours),
  'A copy of a script, or a link to one under another name': ({ ours, theirs }) =>
    theirs === 'SOURCE' && declines(ours),
  'A program without `.cgi` in its name': ({ ours }) => ours.startsWith('ran a.cgi as /site/source.txt '),
  'A folder without an index': ({ text, ours }) =>
    /^\/site\/(?:bare|dir\.\w+)(?:\/\.?)?(?:\?|$)/.test(text) && declines(ours),
  'A missing script, with a front controller': ({ text, ours, theirs }) =>
    /\.(?:php|cgi)(?:[/?\n]|$)/.test(text) && isFront(ours) && isRefusal(theirs),
  'A `%` that begins no escape, or a named pipe': ({ path, text, ours, theirs }) =>
    (path.endsWith('%') || text.startsWith('/site/pipe')) && isFront(ours) && isRefusal(theirs),
  'PATH_INFO of the front controller': ({ ours, theirs }) =>
    isFront(ours) && ours.replace(/ with .* and /s, ' with  and ') === theirs,
  'A folder named like a script': ({ text, theirs }) => /\/dir\.(?:php|cgi)/.test(text) && isRefusal(theirs),
}

function outcomeOf({ status, headers, text }) {
  if (text.includes('the source')) return 'SOURCE'
  if (status === 301 || status === 308) return `redirect to ${decoded(headers.location)}`
  return status === 200 ? text : [400, 403, 404].includes(status) ? 'refused' : `status ${status}`
}

const decoded = (path) =>
  Buffer.from(
    path.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  ).toString()

function awkwardFolder(extension) {
  const named = (name) => name.replaceAll('@', extension)
  const base = folderWith(
    Object.fromEntries([
      ...SCRIPTS.map(named).map((name) => [join('site', name), LANGUAGES[extension].text(name)]),
      ...FILES.map(named).map((name) => [join('site', name), `file ${name}`]),
    ]),
  )
  const root = join(base, 'site')
  for (const name of FILES.filter((each) => /^mode\d/.test(each)))
    chmodSync(join(root, name), name.slice(4, 7))
  for (const [link, target] of Object.entries(LINKS)) symlinkSync(named(target), join(root, named(link)))
  execFileSync('mkfifo', [join(root, 'pipe')])
  writeFileSync(Buffer.concat([Buffer.from(root), Buffer.from('/caf\xe9.txt', 'latin1')]), 'file in Latin-1')
  const names = [...SCRIPTS, ...FILES, ...Object.keys(LINKS), ...OTHERS].filter(
    (name) => !name.startsWith('../'),
  )
  const paths = names.flatMap((name) => SPELLINGS.map((spell) => named(`/site${spell(named(name))}`)))
  return { base, root, paths: [...new Set(paths), '/site/caf%E9.txt'] }
}

const used = new Set()

test.each([
  ['php', 'without'],
  ['php', 'with'],
  ['cgi', 'without'],
  ['cgi', 'with'],
])('a folder of .%s scripts %s a front controller answers as under nginx', async (extension, front) => {
  capturedWarnings()
  const { base, root, paths } = awkwardFolder(extension)
  const { pass, adapter } = await LANGUAGES[extension].backends()
  const index = front === 'with' ? `front.${extension}` : undefined
  // Debian's snippets/fastcgi-php.conf, for either extension.
  const oracle = await nginx(`
    root ${base}; index index.${extension} index.html;
    ${index ? `location = /site/ { rewrite ^ /site/${index} last; }` : ''}
    location / { try_files $uri $uri/ ${index ? `/site/${index}$is_args$args` : '=404'}; }
    location ~ \\.${extension}(/|$) {
      fastcgi_split_path_info ^(.+?\\.${extension})(/.*)$;
      try_files $fastcgi_script_name =404;
      set $path_info $fastcgi_path_info;
      fastcgi_param PATH_INFO $path_info;
      include fastcgi.conf;
      fastcgi_pass ${pass};
    }`)
  const files = staticFiles(root, { followSymlinks: true })
  const bridge = await site(router([mount('/site', adapter({ root, index, files, followSymlinks: true }))]))

  const unexplained = []
  const agreed = new Set()
  for (const path of paths) {
    const [ours, theirs] = (await Promise.all([bridge.get(path), oracle.get(path)])).map(outcomeOf)
    const difference = { path, text: decoded(path), ours, theirs }
    const choice = Object.keys(CHOICES).find((title) => CHOICES[title](difference))
    if (ours === 'SOURCE' || (ours !== theirs && !choice))
      unexplained.push(`${path}: "${ours}", but nginx: "${theirs}"`)
    else if (ours !== theirs) used.add(choice)
    else agreed.add(ours.split(' ')[0])
  }
  expect([unexplained, bridge.errors]).toEqual([[], []])
  expect([...agreed].sort()).toEqual(['file', 'ran', 'redirect', 'refused'])
})

test('each choice is needed, and is documented', () => {
  expect([...used].sort()).toEqual(Object.keys(CHOICES).sort())
  const page = readFileSync('docs/cgi.md', 'utf8')
  expect(Object.keys(CHOICES).filter((title) => !page.includes(`\n| ${title} |`))).toEqual([])
})
